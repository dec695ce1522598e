"""A table for a paper. Its first row has the headings, and its cells stay text."""

import re
import unicodedata

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "–": "--"}
LATEX |= {letter: "\\" + letter for letter in "&%$#_{}"}
# pdfLaTeX knows these only as mathematics.
SYMBOLS = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυχψω"}
SYMBOLS |= {letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"}
SYMBOLS |= {"ε": "varepsilon", "ϵ": "epsilon", "λ": "lambda", "Λ": "Lambda", "φ": "varphi", "ϕ": "phi"}
SYMBOLS |= {"√": "surd", "∞": "infty", "≤": "leq", "≥": "geq", "≈": "approx", "ℓ": "ell"}
LATEX |= {letter: rf"$\{name}$" for letter, name in SYMBOLS.items()} | {"−": "$-$"}


def markdown(cells: list[list[str]]) -> str:
    headings, *rows = ([re.sub(r"[\\`*_\[\]<>|&$~!]", r"\\\g<0>", cell) for cell in row] for row in cells)
    rule = [":--", *["--:"] * (len(headings) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, rule, *rows))


def latex(cells: list[list[str]]) -> str:
    headings, *rows = ([cell.translate(str.maketrans(LATEX)) for cell in row] for row in cells)
    turned = [headings[0], *(rf"\rotatebox{{90}}{{{heading}}}" for heading in headings[1:])]
    head, *body = (" & ".join(row) + r" \\" for row in (turned, *rows))
    opening = ["% Needs the packages booktabs and graphicx.", rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}"]
    return "\n".join([*opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])
