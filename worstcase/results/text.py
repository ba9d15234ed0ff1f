"""Labels and plain-text tables, shared by summaries and figures."""

from collections.abc import Sequence


def pair_label(pair: Sequence[str], given: Sequence[str] = ()) -> str:
    return " ~ ".join(pair) + (f" given {', '.join(given)}" if given else "")


def copula_label(family: str, rotation: int) -> str:
    return family.capitalize() + (f" {rotation}" if rotation else "")


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The rows as indented lines, with their columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
