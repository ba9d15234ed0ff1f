"""The baseline: the law nearest to independence that agrees with what is known."""

from itertools import product

from vines import END, Ordering, Pair, Path, Vine
from vines.correlation import Ranges, complete, conflict, partial_line
from vines.families import Gaussian
from vines.measures import Kendall
from worstcase.errors import WorstCaseError
from worstcase.knowledge.facts import Fact, listed
from worstcase.knowledge.keeper import Keeper
from worstcase.problem.problem import Problem

_FAMILIES_CANNOT = "The chosen families cannot do this, although another joint law may"


def baseline(problem: Problem, keeper: Keeper) -> Vine:
    """The Gaussian law of largest entropy, in the plainest families that fit."""
    if not keeper.facts:
        return problem._independence
    dimension, to_rho = len(problem.names), Gaussian().parameter
    taus = {pair: _tau_range(problem, keeper, pair) for pair in keeper.paths}
    ranges = {pair: (to_rho(low), to_rho(high)) for pair, (low, high) in taus.items()}
    # Ordered pairs stay as near to their sub-square copulas as they can, if the rest allows.
    natural = {
        pair: (min(max(to_rho(ordering.at(0).tau), ranges[pair][0]), ranges[pair][1]),) * 2
        for pair, ordering in problem._orderings.items()
    }
    for wanted in [ranges | natural, ranges] if natural else [ranges]:
        if vine := _fitted(keeper, dimension, wanted):
            return vine
    clash = conflict(dimension, ranges) or [p for p in keeper.facts if _in_cycle(keeper, p)]
    facts = (keeper.facts.get(pair) or Fact(problem._name_pair(pair)) for pair in clash)
    raise WorstCaseError(
        f"No vine was found that meets all of these: {listed(facts)}. {_FAMILIES_CANNOT}. Allow "
        "more families, or give a pair a wider range."
    )


def inexact(keeper: Keeper) -> list[str]:
    """Where the vine meets the knowledge less than exactly."""
    found = [note for fact in keeper.facts.values() for note in fact.notes]
    for pair, fact in keeper.facts.items():
        span = keeper.own_span(pair, keeper.paths[pair][0])
        if span and (span[0] >= END or span[1] <= -END):
            found.append(f"Perfect dependence {fact.between} is taken as a tau of {span[0]:+g}.")
        if fact.families and keeper.frame.edges[pair].given:
            found.append(
                f"The families stated {fact.between} apply to a conditional copula, because that "
                "pair closes a cycle of such pairs."
            )
    return list(dict.fromkeys(found))


def _fitted(keeper: Keeper, dimension: int, ranges: Ranges) -> Vine | None:
    matrix = complete(dimension, ranges)
    if matrix is None:
        return None
    taus = {}
    for pair, edge in keeper.frame.edges.items():
        intercept, slope = partial_line(matrix, edge)
        tau = Gaussian().tau(min(max((matrix[pair] - intercept) / slope, -1), 1))
        taus[pair] = round(tau, 7) if abs(tau) > 1e-4 else 0.0
    options = {pair: keeper.paths.get(pair, keeper.default_paths) for pair in taus}
    for choice in range(max(map(len, options.values()))):
        wishes = {}
        for pair, tau in taus.items():
            path = options[pair][choice % len(options[pair])]
            if not tau and not choice:
                path = keeper.place(keeper.frame.edges[pair])[0]
            if tau or pair in keeper.paths:
                wishes[pair] = path, _position(path, tau)
        if vine := keeper.settle(keeper.frame, wishes, exact=True):
            return vine
    return None


def _position(path: Path, tau: float) -> float:
    if not isinstance(path, Ordering):
        return tau
    if abs(path.at(0).tau - tau) < 1e-3:
        return 0.0
    return min((k / 8 for k in range(-8, 9)), key=lambda position: abs(path.at(position).tau - tau))


def _tau_range(problem: Problem, keeper: Keeper, pair: Pair) -> tuple[float, float]:
    """The taus that the pair can have on its own, or an error that says why there are none."""
    paths, fact = keeper.paths[pair], keeper.facts.get(pair)
    spans = [(path, span) for path in paths if (span := keeper.own_span(pair, path))]
    if spans:
        taus = [Kendall().of(path.at(end)) for path, span in spans for end in span]
        return min(taus), max(taus)
    assert fact is not None
    reaches = []
    for statistic, stated in fact.constraints:
        ends = [statistic.of(path.at(side)) for path, side in product(paths, (-1, 1))]
        if stated.low > max(ends) or stated.high < min(ends):
            reaches.append(f" {stated.title} can be in [{min(ends):z.3g}, {max(ends):z.3g}].")
    if pair in problem._orderings:
        raise WorstCaseError(f"{fact} cannot hold while the two stay in order.{''.join(reaches)}")
    names = ", ".join(dict.fromkeys(str(getattr(path, "family", path)) for path in paths))
    raise WorstCaseError(
        f"{fact} is out of reach for {names} copulas.{''.join(reaches)} {_FAMILIES_CANNOT}. Allow "
        "more families, or give a range."
    )


def _in_cycle(keeper: Keeper, pair: Pair) -> bool:
    return bool(keeper.frame.edges[pair].given or keeper.carries(pair))
