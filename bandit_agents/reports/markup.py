"""A table for a paper. Its cells stay text."""

import re
import unicodedata
from collections.abc import Sequence

from bandit_common.display import printable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "–": "--"}
LATEX |= {"`": r"\textasciigrave{}", '"': r'\texttt{"}'}  # Or they would turn into other marks.
LATEX |= {letter: "\\" + letter for letter in "&%$#_{}"}
# pdfLaTeX knows these only as mathematics.
SYMBOLS = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυχψω"}
SYMBOLS |= {letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"}
SYMBOLS |= {"ε": "varepsilon", "ϵ": "epsilon", "λ": "lambda", "Λ": "Lambda", "φ": "varphi", "ϕ": "phi"}
SYMBOLS |= {"√": "surd", "∞": "infty", "≤": "leq", "≥": "geq", "≈": "approx", "ℓ": "ell", "±": "pm", "µ": "mu"}
LATEX |= {letter: rf"$\{name}$" for letter, name in SYMBOLS.items()} | {"−": "$-$"}


def markdown(cells: list[list[str]]) -> str:
    """The first row has the headings."""
    headings, *rows = ([re.sub(r"[\\`*_\[\]<>|&$~!]", r"\\\g<0>", cell) for cell in row] for row in cells)
    rule = [":--", *["--:"] * (len(headings) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, rule, *rows))


def latex(headings: list[str], *sections: list[list[str]], notes: Sequence[str] = ()) -> str:
    """A rule comes before each section of rows. The notes become comments, for a caption to draw on."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(_as_text, cells)) + r" \\"

    lines = [
        "% Needs the package booktabs. With graphicx too, it shrinks to the line's width if it must.",
        *(f"% {printable(note)}".replace("^^", "^ ^") for note in notes),  # TeX reads ^^M as a line's end.
        r"{\providecommand{\resizebox}[3]{#3}%",
        r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}",
        r"\toprule",
        line(headings),
    ]
    for rows in sections:
        lines += [r"\midrule", *map(line, rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}}", ""])


def _as_text(cell: str) -> str:
    """Two hyphens would merge into a dash, and two apostrophes into a quotation mark."""
    return "{}".join(part.translate(str.maketrans(LATEX)) for part in re.split("(?<=-)(?=-)|(?<=')(?=')", cell))
