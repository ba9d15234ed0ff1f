"""The baseline and the reference as attaining laws. No answer may be milder than they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vines import Vine
from vines.spans import GAUSSIAN
from worstcase.analyses.bounds.attaining import AttainingCandidate
from worstcase.analyses.bounds.copula_samples import sample_copula
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.quadrature import QuadratureNodes, ValuedLaw
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.joint import CellLaw
from worstcase.joint.cells import INFINITE_SCORE

_PILOT_ROWS = 2**12
"""This many rows show whether a vine could be the worse law at all, and give its failing rows."""

_PILOT_SHARE = 1 / 4
"""They take at most this share of the model rows left."""

_STRONG_TAU = 0.95
"""A tau that is as good as perfect, and can still carry conditional pairs."""

_STANDARD_ERRORS = 3
"""A vine's value is sampled. It counts as worse only by more than this many standard errors."""


def at_least_the_vines(
    problem: BracketProblem, found: AttainingCandidate | None
) -> AttainingCandidate:
    """Return `found`, or the baseline or the reference if that is clearly worse."""
    knowledge = problem.knowledge
    best = found
    warning = None
    vines = {"baseline": lambda: knowledge.vine, "reference": lambda: knowledge.reference}
    if knowledge.copula_constraints:
        vines = {"vine at the envelopes' worst ends": lambda: _at_worst_ends(problem), **vines}
    for name, vine_of in vines.items():
        is_baseline = name != "reference"
        if best and problem.rows_left < _PILOT_ROWS / _PILOT_SHARE:
            continue
        if best and _may_gain_by_a_miss(problem, is_baseline):
            continue
        if (vine := vine_of()) is None:
            continue
        pilot = _pilot(problem, vine)
        other = pilot
        if best and other.severity + other.error <= best.severity + problem.tolerance:
            continue
        if measured := problem.measured(vine):
            sign = problem.goal.sign
            estimate = measured.estimate
            mild = estimate.low if sign > 0 else estimate.high
            error = _STANDARD_ERRORS / 2 * abs(estimate.value - mild)
            valued = other.valued._replace(severity=sign * estimate.value)
            other = other._replace(valued=valued, error=error)
        is_worse = bool(best and measured and other.severity - other.error > best.severity)
        if (
            best and problem.ungrouped_loss.followers
        ):  # only the pilot has the perfect pairs exactly
            is_worse &= pilot.severity - pilot.error > best.severity + problem.tolerance
            is_worse &= abs(other.severity - pilot.severity) <= pilot.error + other.error
        if not best or is_worse:
            best = other
            caveats = measured.caveats if measured else ()
            warning = _only_a_vine(name, other.error, caveats, has_other_law=bool(found))
    if best is None:
        raise WorstCaseError(
            "No joint law was found that meets all that is known, although none of it was seen to "
            "conflict. Give some of the statements a wider range."
        )
    if warning:
        problem.notes.append(warning)
    return best


def _at_worst_ends(problem: BracketProblem) -> Vine | None:
    """Return the baseline with each pair as harmfully dependent as the knowledge lets a vine be."""
    knowledge = problem.knowledge
    if not knowledge.vine or knowledge.orders or problem.ungrouped_loss.followers:
        return None
    constraints, baseline = knowledge.baseline.required()
    directions = problem.ungrouped_loss.directions
    is_made_milder = problem.goal.sign != problem.goal.quantity.side and problem.mass > 0.5
    signs = np.outer(directions, directions) * (-1 if is_made_milder else 1)
    requested = {
        pair: (constraints.place(baseline.edges[pair])[0], _STRONG_TAU * signs[pair])
        for pair in constraints.required
    }
    if not (vine := constraints.settle(baseline, requested, exact=True)):
        return None
    for pair in constraints.requirements.pairs:
        if pair not in constraints.frame.edges and pair not in vine.linked:
            vine = vine.link(pair, GAUSSIAN.at(_STRONG_TAU * signs[pair]))
    return vine


def _only_a_vine(
    name: str, error: float, caveats: Sequence[Diagnostic], has_other_law: bool
) -> Diagnostic:
    cause = "no worse law" if has_other_law else "no law that meets the knowledge"
    further = "".join(f" Under it, {caveat}" for caveat in caveats)
    return Diagnostic(
        "attained_by_plain_vine",
        f"The solver found {cause}, so the value attained is only that of a plain vine: the "
        f"{name}, sampled to within {error:.2g}.{further} A far worse law may exist.",
        vine=name,
        error=error,
        caveats=[caveat.code for caveat in caveats],
    )


def _may_gain_by_a_miss(problem: BracketProblem, is_baseline: bool) -> bool:
    """Tell whether there is an order, or a correlation near 1, which a vine only nearly meets."""
    knowledge = problem.knowledge
    return any(one.forced_sign for one in knowledge.constraints) or (
        is_baseline and bool(knowledge.orders)
    )


def _pilot(problem: BracketProblem, vine: Vine) -> AttainingCandidate:
    """Value the vine on a small table of its rows, whose replicates give the error."""
    goal = problem.goal
    units = problem.ungrouped_loss.units
    size = int(min(_PILOT_ROWS, _PILOT_SHARE * problem.rows_left))
    table = sample_copula(problem.ungrouped_loss, units, vine, problem.mass, size, problem.rng)
    rows = table.block.law
    count = len(table.harm)
    starts, ends = (
        np.full((len(problem.inputs), count), end) for end in (-INFINITE_SCORE, INFINITE_SCORE)
    )
    starts[units] = rows.starts
    ends[units] = rows.ends
    nodes = QuadratureNodes(
        np.arange(count), np.full(count, 0.5), np.full(count, 0.5), rows.weights
    )
    severity = goal.severity(table.harm, rows.weights)
    parts = [table.replicates == k for k in np.unique(table.replicates)]
    each = [goal.severity(table.harm[own], len(parts) * rows.weights[own]) for own in parts]
    error = _STANDARD_ERRORS * float(np.std(each, ddof=1)) / len(parts) ** 0.5
    valued = ValuedLaw(CellLaw(starts, ends, rows.weights), (), severity, nodes, table.harm)
    return AttainingCandidate(valued, vine=vine, error=error)
