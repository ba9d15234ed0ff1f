"""The pair-copula families, one file each, and their names."""

import re
from difflib import get_close_matches

from vines.base import VineError
from vines.families.base import Family
from vines.families.clayton import Clayton
from vines.families.frank import Frank
from vines.families.gaussian import Gaussian
from vines.families.gumbel import Gumbel
from vines.families.joe import Joe
from vines.families.student import Student

FAMILIES: dict[str, Family] = {
    family.name: family for family in (Gaussian(), Student(), Clayton(), Gumbel(), Frank(), Joe())
}

_WITH_DF = re.compile(r"student\s*\(\s*(?:df\s*=\s*)?(\d+\.?\d*)\s*\)")


def parse_family(text: str) -> Family:
    """The family called `text`, such as "clayton" or "student(3)", in any letter case."""
    name = text.strip().lower()
    if match := _WITH_DF.fullmatch(name):
        return Student(float(match[1]))
    if name not in FAMILIES:
        advice = "".join(
            f' Did you mean "{near}"?' for near in get_close_matches(name, FAMILIES, 1)
        )
        raise VineError(
            f'"{text}" is not a copula family.{advice} Choose from {", ".join(FAMILIES)}; '
            'each name stands for all its rotations, and "student(3)" sets the degrees of '
            "freedom."
        )
    return FAMILIES[name]


__all__ = ["FAMILIES", "Family", "Gaussian", "Student", "parse_family"]
