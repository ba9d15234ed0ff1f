"""Exact export to, and import from, pyvinecopulib. It is imported on first use: it is slow to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from vines.base import VineError
from vines.families import FAMILIES, Student
from vines.library_kernels import KERNELS
from vines.library_pairs import LibraryPair
from vines.pairs import Coupling, PairCopula
from vines.structure import Edge, Vine
from vines.variates import nodes

if TYPE_CHECKING:
    import pyvinecopulib as pv


def to_bicop(copula: Coupling | None) -> pv.Bicop:
    import pyvinecopulib as pv

    if copula is None:
        return pv.Bicop()
    if isinstance(copula, LibraryPair):
        return copula.bicop.with_var_types(["c", "c"])  # a copy
    if not isinstance(copula, PairCopula):
        raise VineError(
            "This law keeps inputs in order, and pyvinecopulib has no copula that does, so it "
            "cannot be a Vinecop. Draw from it with result.sample(n)."
        )
    parameters = np.array(copula.family.library_parameters(copula.parameter))[:, None]
    family = getattr(pv.BicopFamily, copula.family.name)
    return pv.Bicop.from_family(family, copula.rotation, parameters)


def library_form(copula: Coupling | None) -> tuple[str, int, tuple[float, ...]]:
    """The family, rotation and parameters from which `bicop_of` builds it."""
    bicop = to_bicop(copula)
    return bicop.family.name, bicop.rotation, tuple(np.ravel(bicop.parameters).tolist())


def from_bicop(bicop: pv.Bicop) -> Coupling | None:
    name = bicop.family.name
    if name == "indep":
        return None
    if name not in FAMILIES or name in KERNELS:
        parameters = tuple(np.ravel(bicop.parameters).tolist())
        return LibraryPair(name, bicop.rotation, _tau(bicop), parameters)
    parameter, *fixed = np.ravel(bicop.parameters).tolist()
    if parameter == 0 and not fixed:
        return None
    family = Student(*fixed) if fixed else FAMILIES[name]
    return PairCopula(family, bicop.rotation, _tau(bicop), parameter)


def _tau(bicop: pv.Bicop) -> float:
    """The library's is rough for a nonparametric pair, and NaN at some parameters of others."""
    if bicop.family.name != "tll" and np.isfinite(tau := bicop.tau):
        return tau
    z, weights = nodes(-5, 5, np.empty(0), 1 / 8)
    u = ndtr(np.reshape(np.meshgrid(z, z), (2, -1)).T)
    continuous = bicop.with_var_types(["c", "c"])
    products = (continuous.hfunc1(u) * continuous.hfunc2(u)).reshape(len(z), len(z))
    return float(1 - 4 * weights @ products @ weights)  # 4 E[C(U, V)] - 1, integrated by parts


def to_vinecop(vine: Vine) -> pv.Vinecop:
    """The same law as a `Vinecop`, whose variable k + 1 is variable k here."""
    import pyvinecopulib as pv

    trees = [
        [(edge.pair[0] + 1, edge.pair[1] + 1, [k + 1 for k in edge.conditioning]) for edge in tree]
        for tree in vine.trees()
    ]
    structure = pv.RVineStructure.from_trees(vine.dimension, trees)

    def bicop(tree: int, position: int) -> pv.Bicop:
        a, b = structure.order[position] - 1, structure.struct_array(tree, position) - 1
        edge = vine.linked.get((min(a, b), max(a, b)))
        found = to_bicop(edge.copula if edge else None)
        return found if a < b else found.flip()

    pair_copulas = [[bicop(t, e) for e in range(len(tree))] for t, tree in enumerate(trees)]
    return pv.Vinecop.from_structure(structure, pair_copulas=pair_copulas)


def from_vinecop(
    vinecop: pv.Vinecop, variables: Sequence[int] | None = None, dimension: int | None = None
) -> Vine:
    """Its variable k + 1 becomes `variables[k]`, among `dimension`. By default it becomes k."""
    edges, variables = [], variables or range(vinecop.dim)
    for tree in vinecop.get_trees():
        for entry in tree:
            a, b = (variables[label - 1] for label in entry["conditioned"])
            bicop = entry["pair_copula"] if a < b else entry["pair_copula"].flip()
            given = (variables[label - 1] for label in entry["conditioning"])
            edges.append(Edge.of((min(a, b), max(a, b)), given, from_bicop(bicop)))
    return Vine.from_edges(dimension or vinecop.dim, edges)
