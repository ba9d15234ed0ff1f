"""Where a result came from: what a reader needs to repeat it."""

from __future__ import annotations

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Literal, NamedTuple

from worstcase.core.errors import require


class FileDigest(NamedTuple):
    name: str
    sha256: str


@dataclass(frozen=True)
class ReferenceRecord:
    """The reference copula, as a matrix over the random inputs.

    Attributes:
        copula: What it is, in a few words.
        measure: "correlation" for the parameter of a Gaussian or Student copula, after any repair.
            For any other copula it is "tau", and the matrix holds Kendall's tau.
        names: The inputs of its rows and columns.
        matrix: Its rows.
    """

    copula: str
    measure: Literal["correlation", "tau"]
    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        lengths = {len(self.names), len(self.matrix), *map(len, self.matrix)}
        require(len(lengths) == 1, "the matrix of its reference is cut")


@dataclass(frozen=True)
class Provenance:
    model: str
    versions: dict[str, str]
    title: str = ""
    study: str = ""
    """The study file's text, if there was one."""
    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 digest of the model's file, and of each file of data that was read."""
    reference: ReferenceRecord | None = None

    @staticmethod
    def here(model: str) -> Provenance:
        packages = ("worstcase-dependence", "numpy", "scipy", "pyvinecopulib")
        versions = {"Python": platform.python_version()} | {p: _version(p) for p in packages}
        return Provenance(model, versions)


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
