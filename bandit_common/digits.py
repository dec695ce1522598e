"""Numbers for people to read."""

import math


def decimals_for(size: float, significant: int) -> int:
    """The decimal places that show a number of this size with so many significant digits."""
    return min(max(significant - 1 - math.floor(math.log10(abs(size))), 0), 15) if size else 0
