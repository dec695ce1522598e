"""Users' names as labels in a figure: short, distinct, and in letters that its font has."""

from collections.abc import Sequence

from matplotlib.font_manager import FontProperties, findfont, get_font

from bandit_common.display import printable

LONGEST = 34


def labels(names: Sequence[str], numbers: Sequence[int]) -> list[str]:
    """Where a name cannot be shown whole, its label starts with its number, which a table beside the figure has too."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    names = list(map(printable, names))
    found = []
    for name, number in zip(names, numbers, strict=True):
        if len(name) <= LONGEST and all(ord(letter) in letters for letter in name) and names.count(name) == 1:
            found.append(name)
            continue
        shared = max((_shared_start(name, other) for other in names if other != name), default=0)
        start = min(max(shared - 6, 0), len(name) - LONGEST // 2)  # Of a stretch that shows where it differs.
        if len(name) > LONGEST:
            head = name[: LONGEST // 2 - 4]
            tail = name[max(start, LONGEST // 2 - 4) :]
            name = f"{head}…{tail[: LONGEST // 2]}{'…' if len(tail) > LONGEST // 2 else ''}"
        shown = "".join(letter if ord(letter) in letters else "…" for letter in name)
        while "……" in shown:
            shown = shown.replace("……", "…")
        found.append(f"No. {number}: {shown}" if shown.strip("… ") else f"No. {number}")
    return found


def _shared_start(one: str, other: str) -> int:
    return next((at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))
