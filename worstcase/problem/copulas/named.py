"""A `Vinecop` that remembers its inputs' names. Importing this imports pyvinecopulib."""

from collections.abc import Sequence

import pyvinecopulib as pv

from worstcase.core.provenance import FileDigest


class NamedVinecop(pv.Vinecop):
    """A `Vinecop` with its inputs' names and its warnings. A file or a pickle of it loses them."""

    input_names: tuple[str, ...] = ()
    repair_note: str = ""
    """The warning on what was changed in its matrix, if anything."""
    fit_notes: tuple[str, ...] = ()
    """The warnings on the observations that it was fitted to, and on the fit."""
    files: tuple[FileDigest, ...] = ()
    """The files that it was read or fitted from."""


def named(
    copula: pv.Vinecop,
    names: Sequence[str],
    repair_note: str = "",
    fit_notes: Sequence[str] = (),
    files: tuple[FileDigest, ...] = (),
) -> pv.Vinecop:
    """Return a copy of the copula that carries these names, warnings and files."""
    found = NamedVinecop.__new__(NamedVinecop)
    found.__setstate__(copula.__getstate__())  # type: ignore[attr-defined]
    found.input_names = tuple(names)
    found.repair_note = repair_note
    found.fit_notes = tuple(fit_notes)
    found.files = files
    return found
