"""A vine on the few inputs that lead a large problem, independent of a factor copula of the rest.

The vine search sees those inputs and one more, which picks a row of all the others from a table.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vines import Array, Vine
from worstcase.analyses.portfolio.analysis import FoundLaws, passed_on
from worstcase.analyses.portfolio.calibration import CalibratedFactors
from worstcase.analyses.portfolio.effects import Effects
from worstcase.analyses.portfolio.factor_search import TiltedComparison, comparison_tail
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.portfolio.roles import Roles
from worstcase.analyses.portfolio.tilting import tilted_design
from worstcase.analyses.portfolio.verdict import Tilt
from worstcase.analyses.request import Request
from worstcase.analyses.totals.models import TotalsEvaluator
from worstcase.analyses.totals.subproblems import problem_inside
from worstcase.analyses.vine.analysis import VineSearch
from worstcase.analyses.vine.findings import BucketLink, Scope, VineFindings, detail
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted_few
from worstcase.core.totals import Total
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import BLOCK, Stream, weighted_innovations
from worstcase.joint import JointLaw, VineLaw
from worstcase.joint.product import Factor, ProductLaw
from worstcase.margins.margin import Interpolated
from worstcase.model.function import Model
from worstcase.model.sum import WeightedSum
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.inside import renumbered
from worstcase.problem.totals.tables import edge_scores

_MOST_LEADERS = 8
"""A vine search on this many inputs takes a few million model rows."""

_LEADING_SHARE = 0.02
"""An input leads if it has this share of all the inputs' effects."""

_LEAST_JOINT_SHARE = 0.25
"""With less between them, the leading inputs do more harm with the common factor than apart."""

_TABLE_VALUES = 2**23
"""The table of the other inputs holds at most this many values, which take 64 MB."""

_MODEL_VALUES = 2**31
"""Where the model must run on all inputs, the vine search gets rows for this many of their values,
which take about ten seconds, unless it needs more."""

_FURTHEST_SCORE = 40.0
"""It stands for the infinite ends of the table's first and last rows."""

_TOO_FEW_ROWS = "The budget left too few model rows."


class VinePart(NamedTuple):
    """A vine on some inputs, which it numbers in rising order, and the warnings about it."""

    members: tuple[int, ...]
    vine: Vine
    notes: tuple[Diagnostic, ...] = ()


def joined(part: VinePart, calibrated: CalibratedFactors, effects: Array) -> JointLaw:
    """Return the law of all inputs: that of the `part`, and the factor copula of the others."""
    law = calibrated.law(effects, without=set(part.members))
    if not part.members:
        return law
    count = len(effects)
    others = Factor(tuple(k for k in range(count) if k not in part.members), law)
    return ProductLaw(count, (Factor(part.members, VineLaw(part.vine)), others))


def vine_baseline(request: Request, members: tuple[int, ...], given: SearchOptions) -> VinePart:
    """Return the baseline of the inputs that have statements of their own."""
    if len(members) < 2:
        return VinePart((), Vine(0))
    own = replace(request, problem=_problem_of(request.problem, members), budget=None)
    plan = VineSearch.plan(own, families=given.families)
    return VinePart(members, plan.baseline, tuple(plan.notes()))


def leading_inputs(
    problem: CheckedProblem, roles: Roles, effects: Effects, links_all: bool
) -> tuple[int, ...]:
    """Return the inputs for a vine search, or none if it could not matter.

    Unless the search `links_all` inputs by a factor, this is all that it does.
    """
    leaders = list(roles.in_vine)
    if problem.chosen_pairs is None:
        shares = effects.sizes / (effects.sizes.sum() or 1)
        free = sorted(set(problem.inputs.random) - roles.bound - {*leaders})
        free.sort(key=lambda k: -shares[k])
        free = free[: max(_MOST_LEADERS - len(leaders), 0)]
        if links_all:
            free = [k for k in free if shares[k] >= _LEADING_SHARE]
        if not links_all or shares[[*leaders, *free]].sum() >= _LEAST_JOINT_SHARE:
            leaders += free
    has_others = len(problem.inputs.random) - len(leaders) > 1
    return tuple(sorted(leaders)) if len(leaders) > 1 and has_others else ()


class LeadingSearch:
    """Searches a vine on the `leaders`, while the other inputs keep their law in `calibrated`."""

    def __init__(
        self,
        request: Request,
        given: SearchOptions,
        leaders: tuple[int, ...],
        calibrated: CalibratedFactors,
        effects: Effects,
    ) -> None:
        self._request = request
        self._given = given
        self._leaders = leaders
        self._calibrated = calibrated
        self._effects = effects.signed
        inputs = request.problem.inputs
        self._others = [k for k in range(len(inputs)) if k not in leaders]
        # One of the others lends its place in the small problem to the number of the table's row.
        stand_in = next(k for k in inputs.random if k not in leaders)
        self._places = sorted([*leaders, stand_in])
        self._row = self._places.index(stand_in)
        self._linked = [j for j in range(len(self._places)) if j != self._row]

    def improved(self, evaluator: Evaluator, found: FoundLaws, rows: int) -> FoundLaws:
        """Return `found`, with a vine on the leading inputs if that is worse on these rows."""
        names = tuple(evaluator.inputs.names[k] for k in self._leaders)
        evaluator.announce("on the leading inputs")
        try:
            if evaluator.rows_left < 2 * rows:
                raise _NotSearched(_TOO_FEW_ROWS)
            with evaluator.holding_back(2 * rows):
                part = self._searched(evaluator)
        except _NotSearched as reason:
            sentence = f"No vine was searched on {quoted_few(names)}, which may matter. {reason}"
            note = Diagnostic("leading_inputs_not_searched", sentence, inputs=names)
            return replace(found, diagnostics=(*found.diagnostics, note))
        vine = detail(part).law.as_vine
        assert vine
        vine = renumbered(vine.edges.values(), self._linked)
        law = joined(VinePart(self._leaders, vine), self._calibrated, self._effects)
        searched = f"{found.scope.searched}, and vines on {len(names)} leading inputs"
        found = replace(found, scope=replace(found.scope, searched=searched))
        axes = tuple(self._others[:2])
        severity = TiltedComparison(evaluator, self._request, axes, rows).severity(law)
        before = TiltedComparison(evaluator, self._request, found.tilts["worst"].axes, rows)
        sentence = f"Pairs were searched only among the leading inputs, {quoted_few(names)}. "
        if not part.steps or severity < before.severity(found.worst):
            sentence += "No vine on those gave a worse value."
            note = Diagnostic("searched_leading_inputs", sentence, inputs=names)
            return replace(found, diagnostics=(*found.diagnostics, note))
        sentence += (
            f"The other {len(self._others):,} are independent of those, and have "
            f"{self._calibrated.law(self._effects)}. The steps and the influences show what the "
            "leading inputs add to that."
        )
        note = Diagnostic("searched_leading_inputs", sentence, inputs=names)
        tail = self._request.quantity.rarity(abs(severity[0]))
        return replace(
            found,
            worst=law,
            scope=Scope("leading", searched, names, self._links_of_others(found.scope)),
            stop_reason="budget" if found.stop_reason == "budget" else part.stop_reason,
            diagnostics=(note, *found.diagnostics, *passed_on(part, "Among the leading inputs:")),
            part=part,
            tilts={**found.tilts, "worst": Tilt(axes, tail)},
        )

    def _links_of_others(self, scope: Scope) -> tuple[BucketLink, ...]:
        """Return the buckets' links, once the leading inputs have left them."""
        names = self._request.problem.inputs.names
        links = []
        for link, members in zip(scope.links, self._calibrated.buckets.members, strict=False):
            if left := [k for k in members if k not in self._leaders]:
                links.append(replace(link, first=names[left[0]], size=len(left)))
        return tuple(links)

    def _searched(self, evaluator: Evaluator) -> VineFindings:
        problem = self._request.problem
        table, probabilities = self._table_of_others()
        weights = problem.model.sum_weights
        if weights is None:
            medians = problem.inputs.values(np.zeros((len(problem.inputs), 1)))
            order = np.argsort(self._effects @ _standardised(table, medians), kind="stable")
            small = self._small_problem(np.arange(len(order)), probabilities[order])
            values = partial(_all_values, table[:, order], self._places, self._row)
            own: Evaluator = TotalsEvaluator(evaluator, small, small.inputs, values)
        else:
            sums = weights[self._others] @ table[self._others]
            order = np.argsort(sums)
            small = self._small_problem(sums[order], probabilities[order])
            terms = weights[self._places]
            terms[self._row] = 1
            small = replace(small, model=Model(WeightedSum(terms), small.inputs.names, True))
            own = Evaluator(small, 1, False)
        with own:
            return self._plan(small, evaluator.rows_left).explored(own)[0]

    def _plan(self, small: CheckedProblem, rows_left: float) -> VineSearch:
        """Plan the vine search: within the budget, and for a model of all inputs within reason."""
        problem = self._request.problem
        if problem.model.is_noisy:
            raise _NotSearched("The model is noisy.")
        options = self._given._asdict()
        if problem.model.sum_weights is not None:
            return VineSearch.plan(replace(self._request, problem=small, budget=None), **options)
        budget = _MODEL_VALUES // len(problem.inputs)
        while True:
            request = replace(self._request, problem=small, budget=int(min(budget, rows_left)))
            try:
                return VineSearch.plan(request, **options)
            except WorstCaseError as error:
                if budget >= rows_left:
                    raise _NotSearched(_TOO_FEW_ROWS) from None
                if budget > _MODEL_VALUES:
                    raise _NotSearched(str(error)) from None
            budget *= 2

    def _table_of_others(self) -> tuple[Array, Array]:
        """Return (d, n) values that stand for the other inputs' law, and each row's probability."""
        request = self._request
        inputs = request.problem.inputs
        law = self._calibrated.law(self._effects, without=set(self._leaders))
        tail = comparison_tail(request.quantity)
        design = tilted_design(request.seed, Stream.CHECK, law.dimension, (0, 1), tail)
        rows = min(BLOCK, 2 ** int(np.log2(_TABLE_VALUES / len(inputs))))
        innovations, weights = weighted_innovations(design, rows)
        scores = np.zeros((len(inputs), rows))
        scores[self._others] = law.scores(innovations)
        if design.proposal:
            scores = scores.clip(-design.proposal.limit, design.proposal.limit)
        return inputs.values(scores), weights / weights.sum()

    def _small_problem(self, values: Array, probabilities: Array) -> CheckedProblem:
        """Return the problem of the leaders, and of an unlinked input with these rising values."""
        whole = self._request.problem
        small = _problem_of(whole, tuple(self._places))
        edges = edge_scores(probabilities).clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
        support = float(values[0]), float(values[-1])
        margin = Interpolated(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), "a table", support)
        margins = list(small.inputs.margins)
        margins[self._row] = margin
        chosen = small.chosen_pairs
        pairs = tuple(combinations(self._linked, 2)) if chosen is None else chosen
        return replace(
            small,
            inputs=replace(small.inputs, margins=tuple(margins)),
            chosen_pairs=tuple(pair for pair in pairs if self._row not in pair),
        )


class _NotSearched(Exception):
    """The leading inputs cannot be searched. The message is the reason, as a sentence."""


def _problem_of(problem: CheckedProblem, members: tuple[int, ...]) -> CheckedProblem:
    """Return the problem of these random inputs alone, with their statements and chosen pairs."""
    own = problem_inside(problem, Total("", members, (1.0,) * len(members)))
    if problem.chosen_pairs is None:
        return own
    inside = (pair for pair in problem.chosen_pairs if set(pair) <= set(members))
    return replace(own, chosen_pairs=tuple((members.index(a), members.index(b)) for a, b in inside))


def _standardised(table: Array, medians: Array) -> Array:
    spreads = table.std(axis=1, keepdims=True)
    return (table - medians) / np.where(spreads > 0, spreads, 1)


def _all_values(table: Array, places: list[int], row: int, small: Array) -> Array:
    """Return the values of all inputs, given those of the leaders and the table's `row`."""
    x = table.take(small[row].astype(np.intp), axis=1)
    for j, k in enumerate(places):
        if j != row:
            x[k] = small[j]
    return x
