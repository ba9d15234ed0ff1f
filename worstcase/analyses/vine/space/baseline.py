"""The baseline: a law that agrees with what is known, in the plainest copulas that fit.

It is not the weakest dependence that agrees. A Gaussian pair may need a high tau to reach a joint
tail that another family has at a low one.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product

from vines import Choice, Edge, Pair, Path, Vine
from vines.calibration import Calibrated, RequestedEdges
from vines.correlation import Ranges, conflict, gaussian_vine, nearest
from vines.families import FAMILIES, Gaussian, members_of
from vines.measures import Kendall
from vines.sampling import columns_of
from vines.spans import GAUSSIAN, Span
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.requirements import VineRequirements, vine_requirements
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.consistency import listed
from worstcase.problem.checked import CheckedProblem

_STRUCTURES = 4
"""This many structures are tried, each with another first root. A triangle has only three."""

_REPAIR_WORK = 1200
"""The tries of another family on a single edge, times the core's edges, are a few seconds' work."""

_INTEGRATION_COST = 20
"""A try takes about this many times as long where pairs are bound at every level."""

_LEAST_PROGRESS = 0.9
"""Such tries end when a round leaves more than this share of the miss."""

_rho = Gaussian().parameter


def baseline(
    problem: CheckedProblem,
    families: Sequence[Choice],
    first: Pair | None = None,
    requirements: VineRequirements | None = None,
) -> tuple[VineConstraints, Vine]:
    """Return the Gaussian law of largest entropy, in the plainest families that fit.

    It comes after the structure that holds it. If none is found, the error names the statements.
    By default the `requirements` are the problem's own, held as far out as any quantity needs.
    """
    usual = VineConstraints(problem, families, requirements or vine_requirements(problem), first)
    if not usual.requirements.binds_copulas:
        return usual, problem.independence
    ranges = gaussian_ranges(usual)
    # Ordered pairs stay as near to their sub-square copulas as they can, if the rest allows.
    sub_square = {
        pair: (min(max(_rho(ordering.at(0).tau), ranges[pair][0]), ranges[pair][1]),) * 2
        for pair, ordering in problem.open_orderings.items()
    }
    for constraints in _structures(usual):
        for wanted in [ranges | sub_square, ranges] if sub_square else [ranges]:
            if vine := _fitted_vine(constraints, wanted):
                return constraints, vine
    conflicting = conflict(len(problem.inputs), ranges) or usual.core.edges.keys() & usual.required
    outside = sorted(pair for pair in conflicting if pair not in usual.fixed_edges)
    stated = map(problem.describe_pair, outside)
    groups = (g for g in problem.groups if g.vine.edges.keys() & {*conflicting, *usual.core.edges})
    raise WorstCaseError(
        f"No vine was found that meets all of these: {listed([*stated, *groups])}. "
        f"{_remedy(usual, outside, 'give a pair a wider range')}"
    )


def _remedy(constraints: VineConstraints, pairs: Iterable[Pair], widen: str) -> str:
    """Return the error's advice, which offers more families only if one of `pairs` lacks some."""
    cause = "The chosen families cannot do this, although another joint law may"
    for pair in pairs:
        if FAMILIES.keys() - {family.name for family in members_of(constraints.choices(pair))}:
            return f"{cause}. Allow more families, or {widen}."
    return (
        f"{cause}. All families are allowed already, so {widen}, or use bounds with "
        "constrained=True, which needs no family."
    )


def gaussian_ranges(constraints: VineConstraints) -> dict[Pair, Span]:
    """Return the Gaussian correlations with the taus that each known or ordered pair can have.

    A pair inside a group has its correlation in the Gaussian vine with the group's edge taus.
    """
    taus = {pair: _tau_range(constraints, pair) for pair in constraints.paths}
    ranges = {pair: (_rho(low), _rho(high)) for pair, (low, high) in taus.items()}
    grouped = constraints.problem.grouped
    partials = {pair: _rho(tau) for pair, (_, tau) in constraints.fixed_edges.items()}
    twin = gaussian_vine(grouped.dimension, columns_of(grouped), partials, {})
    return ranges | {pair: (rho, rho) for pair, rho in twin.correlations.items()}


def _structures(usual: VineConstraints) -> Iterator[VineConstraints]:
    """Yield the usual structure, and then others with their roots rotated."""
    yield usual
    cyclic = {k for pair in usual.core.edges for k in pair}
    order = [k for k in usual.order if k in cyclic]
    rest = [k for k in usual.order if k not in cyclic]
    for shift in sorted({len(order) * k // _STRUCTURES for k in range(_STRUCTURES)} - {0}):
        other = usual.in_order([*order[shift:], *order[:shift], *rest])
        if other.frame.edges != usual.frame.edges:
            yield other


def _fitted_vine(constraints: VineConstraints, ranges: Ranges) -> Vine | None:
    """Try each family on all edges in turn, and then the nearest miss with single edges changed."""
    frame = constraints.frame
    misses = []
    matrix = nearest(frame.dimension, ranges)
    for choice in range(max(map(len, [constraints.default_paths, *constraints.paths.values()]))):
        path_of = partial(_path, constraints, choice)
        requested = constraints.requested_edges_for(matrix, ranges, path_of)
        found = constraints.attempt(frame, requested, exact=True)
        if not found.is_met:  # the pairs with room to move may have to, for this family
            shifted = {**ranges, **constraints.calibration.shifted_ranges(found.offsets)}
            requested = constraints.requested_edges_for(
                nearest(frame.dimension, shifted), shifted, path_of
            )
            found = constraints.attempt(frame, requested, exact=True)
        if found.is_met:
            return found.vine
        misses.append((found, requested))
    return _with_single_edges_changed(constraints, *min(misses, key=lambda miss: miss[0].miss))


def _path(constraints: VineConstraints, choice: int, edge: Edge, tau: float) -> Path:
    if not tau and not choice:
        return constraints.place(edge)[0]
    paths = constraints.paths.get(edge.pair, constraints.default_paths)
    return paths[choice % len(paths)]


def _with_single_edges_changed(
    constraints: VineConstraints, found: Calibrated, requested: RequestedEdges
) -> Vine | None:
    """Try other families on the edges beneath the pair that misses most, one at a time."""
    core = constraints.core
    tries = _REPAIR_WORK // max(len(constraints.core.edges), 1)
    if constraints.calibration.pointwise_pairs:
        tries //= _INTEGRATION_COST
    while found.pair and tries > 0:
        start = found
        edges = core.beneath([core.edges[found.pair]]).edges
        movable = (pair for pair in edges if pair not in constraints.fixed_edges)
        for pair in sorted(movable, key=lambda pair: (pair != start.pair, edges[pair].tree)):
            for path in constraints.paths.get(pair, constraints.default_paths)[: max(tries, 0)]:
                changed = {**requested, pair: (path, requested[pair][1])}
                tries -= 1
                other = constraints.attempt(constraints.frame, changed)
                if other.is_met:
                    other = constraints.attempt(constraints.frame, changed, exact=True)
                if other.is_met:
                    return other.vine
                if other.miss < found.miss:
                    found = other
                    requested = changed
        if found.miss > _LEAST_PROGRESS * start.miss:
            break
    # A candidate's few rows can show a miss where there is none.
    return constraints.settle(constraints.frame, requested, exact=True)


def _tau_range(constraints: VineConstraints, pair: Pair) -> Span:
    """Return the taus that the pair can have on its own, or raise why there are none."""
    paths = constraints.paths[pair]
    ends = constraints.required[pair].ends if pair in constraints.required else []
    is_plain = paths[0] == GAUSSIAN and all(path == GAUSSIAN for _, path, _ in ends)
    if is_plain and (span := constraints.own_span(pair, GAUSSIAN)):
        return span
    spans = [(path, span) for path in paths if (span := constraints.own_span(pair, path))]
    if spans:
        taus = [Kendall().of(path.at(end)) for path, span in spans for end in span]
        return min(taus), max(taus)
    description = constraints.problem.describe_pair(pair)
    reaches = []
    for stated in constraints.required[pair].ranges:
        values = [stated.statistic.of(path.at(side)) for path, side in product(paths, (-1, 1))]
        if stated.low > max(values) or stated.high < min(values):
            reaches.append(f" {stated.name} can be in [{min(values):z.3g}, {max(values):z.3g}].")
    if pair in constraints.problem.orderings:
        raise WorstCaseError(
            f"{description} cannot hold while the two stay in order.{''.join(reaches)}"
        )
    names = ", ".join(dict.fromkeys(map(str, constraints.choices(pair))))
    raise WorstCaseError(
        f"{description} is out of reach for {names} copulas.{''.join(reaches)} "
        f"{_remedy(constraints, [pair], 'give a range')}"
    )
