"""A pair's copula as a user names it: by its family, its Kendall's tau and its rotation."""

from numbers import Real

from vines import END, Family, PairCopula, parse_family
from vines.families import FAMILIES
from worstcase.core.errors import WorstCaseError, real_number, vine_errors

_ROTATIONS = 0, 90, 180, 270


def read_pair_copula(family: object, tau: object, rotation: object = None) -> PairCopula | None:
    """Return the copula, or None for independence. Nothing is capped: what is out is refused."""
    found = read_family(family)
    tau = real_number("tau", tau)
    reach = min(found.reach, END)
    if abs(tau) > reach:
        raise WorstCaseError(
            f"Kendall's tau {tau:g} is out of the {found} family's reach, which is "
            f"[{-reach:.4g}, {reach:.4g}]. Use a tau in that range"
            + (", or the gaussian family." if abs(tau) <= END else ".")
        )
    with vine_errors():
        return PairCopula.from_tau(found, tau, read_rotation(rotation))


def read_family(family: object) -> Family:
    """Return the family with this name. One with a second parameter must be given it."""
    if not isinstance(family, str):
        raise WorstCaseError(f'A family is given by its name, such as "gumbel", not {family!r}.')
    with vine_errors():
        found = parse_family(family)
    if found.name not in FAMILIES:
        raise WorstCaseError(
            f'"{family}" is no family for this. Choose from {", ".join(FAMILIES)}.'
        )
    if found.fixed and "(" not in family:
        what = "degrees of freedom" if found.name == "student" else "second parameter"
        raise WorstCaseError(
            f'A tau does not fix a {found.name} copula. Give its {what} too, as in "{found}".'
        )
    return found


def read_rotation(rotation: object) -> int | None:
    if rotation is None:
        return None
    if isinstance(rotation, bool) or not isinstance(rotation, Real) or rotation not in _ROTATIONS:
        raise WorstCaseError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}.")
    return int(float(rotation))
