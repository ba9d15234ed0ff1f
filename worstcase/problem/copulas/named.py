"""`Vinecop`s that remember their inputs' names. Importing this imports pyvinecopulib."""

from collections.abc import Sequence
from typing import Any

import pyvinecopulib as pv

from vines import to_vinecop
from vines.elliptical import why_no_vine
from worstcase.core.provenance import FileDigest
from worstcase.joint.elliptical import EllipticalLaw
from worstcase.margins.inputs import Inputs
from worstcase.problem.copulas.direct import EllipticalReference
from worstcase.problem.reference import Reference, check_variables, read_vine

_FEW_INPUTS = 10
"""The copula of up to this many inputs is built and drawn as a vine, which costs no more."""

_LIBRARY_MEMBERS = frozenset(name for name in vars(pv.Vinecop) if not name.startswith("_")) - {
    "dim"
}
"""The methods and properties that need the vine."""

_CHANGING_MEMBERS = frozenset({"fit", "select", "truncate"})
"""The methods that make a `Vinecop` another law."""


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


class EllipticalCopula(NamedVinecop):
    """A Gaussian, Student or factor copula, which worstcase draws directly.

    Its vine is built when it is first used as a `Vinecop`. Where no vine can hold it, that use
    raises an error which says why.
    """

    def __init__(self, reference: EllipticalReference, names: Sequence[str]) -> None:
        # The library's own constructor is not run: `_build` gives the object its state.
        self._reference = reference
        self._is_built = False
        self._is_changed = False
        self.input_names = tuple(names)
        self.repair_note = reference.repair_note or ""
        self.files = reference.files

    @property
    def dim(self) -> int:
        return len(self.input_names)

    def as_reference(self, inputs: Inputs) -> Reference:
        if self._is_changed:
            return read_vine(self, inputs)
        check_variables(self, inputs)
        return self._reference

    def _build(self) -> None:
        if not self._is_built:
            vine = self._reference.needed_vine("Use as a Vinecop, or as the copula of a group,")
            self.__setstate__(to_vinecop(vine).__getstate__())
            self._is_built = True

    def __getattribute__(self, name: str) -> Any:
        if name in _LIBRARY_MEMBERS:
            self._build()
            self._is_changed |= name in _CHANGING_MEMBERS
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _LIBRARY_MEMBERS:
            self._build()
            self._is_changed = True
        super().__setattr__(name, value)

    def __getstate__(self) -> Any:
        self._build()
        return super().__getstate__()

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._is_changed:
            return pv.Vinecop.from_json, (self.to_json(),)
        return EllipticalCopula, (self._reference, self.input_names)

    def __repr__(self) -> str:
        if self._is_changed:
            return super().__repr__()
        return f"<{self._reference} for {self.dim:,} inputs>"

    __str__ = __repr__


def elliptical_copula(
    law: EllipticalLaw,
    names: Sequence[str],
    repair_note: Any = "",
    files: tuple[FileDigest, ...] = (),
) -> pv.Vinecop:
    """Return the law as users hold it, with these names, warning and files."""
    reference = EllipticalReference(law, repair_note=repair_note or None, files=files)
    if law.dimension > _FEW_INPUTS or why_no_vine(law.dimension, len(law.members), law.df):
        return EllipticalCopula(reference, names)
    vinecop = to_vinecop(reference.needed_vine("A Vinecop"))
    return named(vinecop, names, repair_note, files=files)
