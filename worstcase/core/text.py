"""Labels and plain-text tables, shared by summaries and figures."""

import math
from collections.abc import Sequence


def pair_label(pair: Sequence[str], given: Sequence[str] = ()) -> str:
    return " ~ ".join(pair) + (f" given {', '.join(given)}" if given else "")


def listed(items: Sequence[str]) -> str:
    """Return the items as in "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 2 else items)


def listed_briefly(items: Sequence[str], most: int = 5) -> str:
    """Return the items as in "a, b and c", or the first few as in "a, b and 7 more"."""
    if len(items) > most + 1:
        return listed([*items[:most], f"{len(items) - most:,} more"])
    return listed(items)


def copula_label(family: str, rotation: int) -> str:
    name = family.capitalize().replace("Bb", "BB").replace("Tll", "TLL")
    return f"{name} {rotation}" if rotation else name


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows as indented lines, with their columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def number(value: float, digits: int = 4, spread: float = 0) -> str:
    """Format `value` to `digits` significant digits, or more if it takes more to resolve `spread`.

    NaN stands for a figure that a heavy tail leaves undefined.
    """
    if math.isnan(value):
        return "heavy tail"
    if 0 < abs(spread) < abs(value) < math.inf:
        digits = min(max(digits, 2 + int(math.log10(abs(value / spread)) + 0.5)), 12)
    return f"{value:z.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:z.{digits}g}"


def roughly(value: float) -> float:
    """Round to two significant digits."""
    return float(f"{value:.2g}")


def years(period: float, digits: int = 3) -> str:
    """Format a return period, as in "2.5" or "10,000"."""
    rounded = float(f"{period:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= rounded < 1e12 else f"{rounded:g}"


def duration(seconds: float) -> str:
    units = {"year": 31_557_600, "day": 86_400, "hour": 3600, "minute": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "second")
    count = max(round(seconds / units.get(unit, 1)), 1)
    return f"{count:,} {unit}{'s' if count > 1 else ''}"


def law_label(key: str) -> str:
    """Return a law's name in a sentence. A search covers only some laws, so it says "found"."""
    names = {
        "worst": "the worst vine found",
        "vine": "the worst vine found",
        "any": "any joint law",
    }
    return names.get(key, f"radius {key}" if key[0].isdigit() else f"the {key} law")
