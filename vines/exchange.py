"""Exact export to, and import from, pyvinecopulib. It is imported on first use: it is slow to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vines.base import VineError
from vines.families import FAMILIES, Student
from vines.library_kernels import KERNELS
from vines.library_pairs import LibraryPair
from vines.pairs import Coupling, PairCopula
from vines.structure import Edge, Vine

if TYPE_CHECKING:
    import pyvinecopulib as pv


def to_bicop(copula: Coupling | None) -> pv.Bicop:
    import pyvinecopulib as pv

    if copula is None:
        return pv.Bicop()
    if isinstance(copula, LibraryPair):
        return copula.bicop
    if not isinstance(copula, PairCopula):
        raise VineError(
            "This law keeps inputs in order, and pyvinecopulib has no copula that does, so it "
            "cannot be a Vinecop. Draw from it with result.sample(n)."
        )
    parameters = np.array(copula.family.library_parameters(copula.parameter))[:, None]
    family = getattr(pv.BicopFamily, copula.family.name)
    return pv.Bicop.from_family(family, copula.rotation, parameters)


def from_bicop(bicop: pv.Bicop) -> Coupling | None:
    name = bicop.family.name
    if name == "indep":
        return None
    if name not in FAMILIES or name in KERNELS:
        return LibraryPair(bicop.with_var_types(["c", "c"]))
    parameter, *fixed = np.ravel(bicop.parameters).tolist()
    if parameter == 0 and not fixed:
        return None
    family = Student(*fixed) if fixed else FAMILIES[name]
    return PairCopula(family, bicop.rotation, bicop.tau, parameter)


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


def from_vinecop(vinecop: pv.Vinecop) -> Vine:
    edges = []
    for tree in vinecop.get_trees():
        for entry in tree:
            a, b = (label - 1 for label in entry["conditioned"])
            bicop = entry["pair_copula"] if a < b else entry["pair_copula"].flip()
            given = (label - 1 for label in entry["conditioning"])
            edges.append(Edge.of((min(a, b), max(a, b)), given, from_bicop(bicop)))
    return Vine.from_edges(vinecop.dim, edges)
