"""The baseline: the law nearest to independence that agrees with what is known."""

from itertools import product

from vines import END, Ordering, Pair, Path, Vine
from vines.correlation import Ranges, complete, conflict, partial_line
from vines.families import Gaussian
from vines.measures import Kendall
from worstcase.core.errors import WorstCaseError
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.knowledge.facts import Fact, listed
from worstcase.solvers.shared.constraints import Constraints

_FAMILIES_CANNOT = "The chosen families cannot do this, although another joint law may"


def baseline(problem: CheckedProblem, constraints: Constraints) -> Vine:
    """The Gaussian law of largest entropy, in the plainest families that fit."""
    if not constraints.facts:
        return problem.independence
    dimension, to_rho = len(problem.inputs), Gaussian().parameter
    taus = {pair: _tau_range(problem, constraints, pair) for pair in constraints.paths}
    ranges = {pair: (to_rho(low), to_rho(high)) for pair, (low, high) in taus.items()}
    # Ordered pairs stay as near to their sub-square copulas as they can, if the rest allows.
    natural = {
        pair: (min(max(to_rho(ordering.at(0).tau), ranges[pair][0]), ranges[pair][1]),) * 2
        for pair, ordering in problem.orderings.items()
    }
    for wanted in [ranges | natural, ranges] if natural else [ranges]:
        if vine := _fitted(constraints, dimension, wanted):
            return vine
    clash = conflict(dimension, ranges) or [
        p for p in constraints.facts if _in_cycle(constraints, p)
    ]
    facts = (constraints.facts.get(pair) or Fact(problem.inputs.named(pair)) for pair in clash)
    raise WorstCaseError(
        f"No vine was found that meets all of these: {listed(facts)}. {_FAMILIES_CANNOT}. Allow "
        "more families, or give a pair a wider range."
    )


def inexact(constraints: Constraints) -> list[str]:
    """Where the vine meets the knowledge less than exactly."""
    found = [note for fact in constraints.facts.values() for note in fact.notes]
    for pair, fact in constraints.facts.items():
        span = constraints.own_span(pair, constraints.paths[pair][0])
        if span and (span[0] >= END or span[1] <= -END):
            found.append(f"Perfect dependence {fact.between} is taken as a tau of {span[0]:+g}.")
        if fact.families and constraints.frame.edges[pair].given:
            found.append(
                f"The families stated {fact.between} apply to a conditional copula, because that "
                "pair closes a cycle of such pairs."
            )
    return list(dict.fromkeys(found))


def _fitted(constraints: Constraints, dimension: int, ranges: Ranges) -> Vine | None:
    matrix = complete(dimension, ranges)
    if matrix is None:
        return None
    taus = {}
    for pair, edge in constraints.frame.edges.items():
        intercept, slope = partial_line(matrix, edge)
        tau = Gaussian().tau(min(max((matrix[pair] - intercept) / slope, -1), 1))
        taus[pair] = round(tau, 7) if abs(tau) > 1e-4 else 0.0
    options = {pair: constraints.paths.get(pair, constraints.default_paths) for pair in taus}
    for choice in range(max(map(len, options.values()))):
        wishes = {}
        for pair, tau in taus.items():
            path = options[pair][choice % len(options[pair])]
            if not tau and not choice:
                path = constraints.place(constraints.frame.edges[pair])[0]
            if tau or pair in constraints.paths:
                wishes[pair] = path, _position(path, tau)
        if vine := constraints.settle(constraints.frame, wishes, exact=True):
            return vine
    return None


def _position(path: Path, tau: float) -> float:
    if not isinstance(path, Ordering):
        return tau
    if abs(path.at(0).tau - tau) < 1e-3:
        return 0.0
    return min((k / 8 for k in range(-8, 9)), key=lambda position: abs(path.at(position).tau - tau))


def _tau_range(
    problem: CheckedProblem, constraints: Constraints, pair: Pair
) -> tuple[float, float]:
    """The taus that the pair can have on its own, or an error that says why there are none."""
    paths, fact = constraints.paths[pair], constraints.facts.get(pair)
    spans = [(path, span) for path in paths if (span := constraints.own_span(pair, path))]
    if spans:
        taus = [Kendall().of(path.at(end)) for path, span in spans for end in span]
        return min(taus), max(taus)
    assert fact is not None
    reaches = []
    for statistic, stated in fact.constraints:
        ends = [statistic.of(path.at(side)) for path, side in product(paths, (-1, 1))]
        if stated.low > max(ends) or stated.high < min(ends):
            reaches.append(f" {stated.title} can be in [{min(ends):z.3g}, {max(ends):z.3g}].")
    if pair in problem.orderings:
        raise WorstCaseError(f"{fact} cannot hold while the two stay in order.{''.join(reaches)}")
    names = ", ".join(dict.fromkeys(str(getattr(path, "family", path)) for path in paths))
    raise WorstCaseError(
        f"{fact} is out of reach for {names} copulas.{''.join(reaches)} {_FAMILIES_CANNOT}. Allow "
        "more families, or give a range."
    )


def _in_cycle(constraints: Constraints, pair: Pair) -> bool:
    return bool(constraints.frame.edges[pair].given or constraints.carries(pair))
