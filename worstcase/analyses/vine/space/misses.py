"""Warnings for where a vine meets the knowledge less than exactly."""

import math
from collections.abc import Iterator

import numpy as np

from vines import END, Pair, Vine
from vines.correlation import nearest
from vines.pair_margins import PairMargins
from vines.pointwise import PointwiseStatistic
from vines.samples import noise
from vines.spans import GAUSSIAN, SLACK
from worstcase.analyses.vine.space.baseline import gaussian_ranges
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.forms import between
from worstcase.knowledge.lowering import Fidelity, diagnostics_of

MISSED_AT_SOME_LEVEL = "vine_misses_at_some_level"

_TOLERATED_POINTWISE_MISS = 2 * SLACK
"""In tau: a calibration's slack, and as much for the noise of fresh rows."""

_CHECKED_ROWS = 2**16
"""The rows from which a final calibration takes its own."""

_TRUSTED_MISS = 0.01
"""A larger miss on fresh rows gets a warning."""

_SHARE_OF_EIGENVALUE = 0.05
"""A miss above this share of the matrix's smallest eigenvalue gets a warning too. It can change the
variance of a hedged sum by about that share."""

_FEW_VINES_MEET_A_REPAIR = Diagnostic(
    "few_vines_meet_repaired_matrix",
    "Few vines meet a repaired matrix, so the worst one found may be far milder than under a "
    "matrix close by. Go by the ladder, or state ranges for the entries that moved most.",
)


def knowledge_warnings(constraints: VineConstraints, vine: Vine | None = None) -> list[Diagnostic]:
    """Return the warnings about the statements, with each that a vine relaxes or cannot use.

    `vine` may have a structure of its own.
    """
    problem = constraints.problem
    found = [
        *problem.knowledge_notes,
        *diagnostics_of(constraints.requirements.treatments, problem.inputs),
        *_nearly_perfect_pairs(constraints),
        *_conditional_families(constraints, vine),
        *_elliptical_core(constraints),
        *(_pointwise_misses(constraints, vine) if vine else ()),
    ]
    if any(statement.is_repaired for statement in problem.statements):
        found.append(_FEW_VINES_MEET_A_REPAIR)
    return list(dict.fromkeys([*found, *problem.reference_notes]))


def calibration_warnings(constraints: VineConstraints, vine: Vine) -> list[Diagnostic]:
    """Return a warning if fresh rows show a miss that is large, or large for a hedge."""
    calibration = constraints.calibration
    harmless = _harmless_miss(constraints, vine)
    if harmless >= _TRUSTED_MISS and not calibration.has_heavy_tails:
        return []
    miss, pair = calibration.check(vine)
    missed = f"fresh rows miss {constraints.problem.describe_pair(pair)} by {miss:.2g}"
    if miss > _TRUSTED_MISS and calibration.has_heavy_tails:
        code = "heavy_tailed_correlation_missed"
        sentence = (
            "Rare values decide some of the correlations stated, so the vine meets them only "
            f"roughly: {missed}."
        )
    elif miss > harmless:
        code = "nearly_singular_matrix_missed"
        sentence = (
            "The correlations stated are nearly singular: they almost fix some combination of the "
            f"inputs. Under the worst vine, {missed}. If the output follows such a combination, as "
            "a hedge does, that miss may cause part or all of the difference from the baseline."
        )
    else:
        return []
    return [_relaxation(code, sentence, [constraints.problem.inputs.named(pair)], miss=miss)]


def _nearly_perfect_pairs(constraints: VineConstraints) -> Iterator[Diagnostic]:
    for pair in constraints.required:
        span = constraints.own_span(pair, constraints.paths[pair][0])
        if span and (span[0] >= END or span[1] <= -END):
            names = constraints.problem.inputs.named(pair)
            sentence = f"Perfect dependence {between(names)} is taken as a tau of {span[0]:+g}."
            yield _relaxation("perfect_dependence_approximated", sentence, [names], tau=span[0])


def _conditional_families(constraints: VineConstraints, vine: Vine | None) -> Iterator[Diagnostic]:
    edges = {**constraints.frame.edges, **(vine.edges if vine else {})}
    closing = [
        constraints.problem.inputs.named(pair)
        for pair, required in constraints.required.items()
        if required.families and edges[pair].given
    ]
    if not closing:
        return
    sentence = f"The families stated {between(closing[0])} apply to a conditional copula, "
    if len(closing) == 1:
        sentence += "because that pair closes a cycle of such pairs."
    else:
        sentence += (
            f"as do those of {len(closing) - 1:,} more, because these pairs close cycles of such "
            "pairs."
        )
    yield _relaxation("family_is_conditional", sentence, closing)


def _elliptical_core(constraints: VineConstraints) -> Iterator[Diagnostic]:
    if members := sorted({k for pair in constraints.elliptical_pairs for k in pair}):
        sentence = (
            f"Among {len(members):,} inputs, too many pairs are bound at every level to check any "
            "vine but a Gaussian or a Student one, so a worse vine may exist. Go by the ladder."
        )
        names = [constraints.problem.inputs.names[k] for k in members]
        yield Diagnostic("only_elliptical_vines", sentence, inputs=names)


def _pointwise_misses(constraints: VineConstraints, vine: Vine) -> Iterator[Diagnostic]:
    """Yield a warning if the vine leaves an envelope or is not monotone, on rows of its own."""
    targets = {
        pair: own.pointwise_targets
        for pair, own in constraints.required.items()
        if own.is_pointwise
    }
    if not targets:
        return
    placed = vine.with_places(targets)
    margins = PairMargins(placed)
    count = max([2, *(placed.edges[pair].tree for pair in targets if not margins.known(pair))])
    plain = noise(count, range(count), _CHECKED_ROWS, np.empty((0, count)), seed=1).plain
    misses: dict[Pair, float] = {}
    for pair, some in targets.items():
        for target in some:
            assert isinstance(target.statistic, PointwiseStatistic)
            miss = abs(target.miss(target.statistic.in_vine(margins, pair, plain)))
            if miss > max(misses.get(pair, 0), _TOLERATED_POINTWISE_MISS):
                misses[pair] = miss
    if misses:
        problem = constraints.problem
        worst = max(misses, key=misses.__getitem__)
        others = f", and misses {len(misses) - 1:,} more pairs by less" if len(misses) > 1 else ""
        sentence = (
            f"At some level, the worst vine misses {problem.describe_pair(worst)} by "
            f"{misses[worst]:.2g} in tau{others}. It counts as no law that obeys what is known."
        )
        pairs = list(map(problem.inputs.named, misses))
        yield _relaxation(MISSED_AT_SOME_LEVEL, sentence, pairs, miss=misses[worst])


def _relaxation(
    code: str, sentence: str, pairs: list[tuple[str, str]], **data: float
) -> Diagnostic:
    return Diagnostic(code, sentence, fidelity=Fidelity.RELAXED.value, inputs=pairs, **data)


def _harmless_miss(constraints: VineConstraints, vine: Vine) -> float:
    """Return the largest miss that no hedge would feel. A Gaussian core has none to feel."""
    if all(constraints.place(vine.edges[pair])[0] == GAUSSIAN for pair in constraints.core.edges):
        return math.inf
    matrix = nearest(vine.dimension, gaussian_ranges(constraints))
    return _SHARE_OF_EIGENVALUE * max(float(np.linalg.eigvalsh(matrix)[0]), 0)
