"""Whether an earlier result is a fit start for a search, and what the new result says of it.

The start is only a hint of where to look. It is put aside, before the model runs, if it answers
another question. It is put aside afterwards if other inputs make the new tail than made its own.
"""

import math
from dataclasses import asdict, dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from vines import Pair
from worstcase.analyses.analysis import inputs_of
from worstcase.analyses.vine.findings import VineFindings, detail, exceeds_the_whole
from worstcase.analyses.vine.plan import VinePlan
from worstcase.analyses.vine.solvers.base import OUT_OF_BUDGET, SMALL_SAMPLES
from worstcase.analyses.vine.solvers.greedy.calibrated_race import ConstrainedVine
from worstcase.analyses.vine.solvers.greedy.carry_over import carried_over
from worstcase.core.diagnostics import UNCLASSIFIED, Diagnostic, has_code
from worstcase.engine.attribution.breakdown import Breakdown
from worstcase.problem.stated import stated_in

_USED = "search_started_warm"
_NOT_USED = "start_not_used"
_IN_DOUBT = "start_in_doubt"

_LARGEST_KNOWLEDGE_SHIFT = 0.1
"""The most that a stated figure may move. Other families may be worst for a further one."""

_LARGEST_TAIL_SHIFT = 0.6
"""The most that the tail may move, as a normal score: from a level of 99% to 96% or 99.8%."""

_LARGEST_SHARE_SHIFT = 0.1
"""The share of the tail that may pass to other inputs, beyond the intervals. A change of a few per
cent to a margin or a coefficient moves a hundredth or two."""

_LARGEST_INFLUENCE_RISE = 0.15
"""The most that a pair's influence may rise, beyond the intervals."""

_LEAST_PROBABILITY = 1e-15
"""Importance sampling gives up before this, so all rarer events count as equally far out."""


class Objection(Enum):
    """A reason not to trust a start. Its value completes the sentence "... because"."""

    OTHER_QUANTITY = "it is for another kind of quantity, tail or sense"
    OTHER_OPTIONS = "it was searched with another method, other pairs, families or max_pairs"
    OTHER_KNOWLEDGE = "it rests on other knowledge"
    INCOMPLETE = "its own search was cut short by a budget"
    OTHER_TAIL = "it is for a tail of another probability"
    VINE_DOES_NOT_FIT = "its vine cannot be made to meet what is known now"
    VINE_BEATEN = "clearly worse vines than its own were found"
    OTHER_DRIVERS = "other inputs or pairs matter now"

    def not_used(self) -> Diagnostic:
        sentence = f"The start was not used, because {self.value}. The search began afresh."
        return Diagnostic(_NOT_USED, sentence, reason=self.name.lower())

    def in_doubt(self) -> Diagnostic:
        sentence = (
            f"The start was misleading, since {self.value}, and the budget left too few rows to "
            "begin afresh. A much worse vine may exist. Search again without the start."
        )
        return Diagnostic(_IN_DOUBT, sentence, reason=self.name.lower())


@dataclass(frozen=True)
class _TailProfile:
    """A result's tail in figures that have no unit, by which two problems are compared.

    Attributes:
        score: The normal score of the level or, for a probability, of its worst value.
        shares: By law and by input, its share of all contributions, and that share's half-width.
        knowledge_shift: How far the stated figures have moved since, over a chain of starts.
    """

    score: float
    shares: dict[str, dict[str, list[float]]]
    knowledge_shift: float = 0.0

    @classmethod
    def of(cls, found: VineFindings) -> Self:
        probability = found.quantity.level or 0.5
        if found.quantity.is_probability:
            probability = found.worst.value
        score = ndtri(np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
        baseline = found.explanation.baseline
        worst = found.explanation.worst
        shares = {"baseline": _shares(baseline)} if baseline else {}
        # Where the worst law is a hedge, its contributions cancel, and their sizes are arbitrary.
        is_hedge = found.settings.sign * found.quantity.direction != found.quantity.side
        if worst and not is_hedge:
            shares["worst"] = _shares(worst)
        return cls(float(score), shares)

    def share_shift(self, other: Self) -> float:
        """Return the largest total variation between the two's shares, beyond their intervals."""
        shifts = [0.0]
        for law in self.shares.keys() & other.shares.keys():
            values, errors = np.array(list(self.shares[law].values())).T
            others, other_errors = np.array([other.shares[law][k] for k in self.shares[law]]).T
            excess = np.abs(values - others) - np.hypot(errors, other_errors)
            shifts.append(excess.clip(0).sum() / 2)
        return max(shifts)


class Start:
    """An earlier result, as the start of the search that `plan` describes.

    In a chain of starts, each problem is compared with the last one that was searched afresh.
    Many small steps could otherwise carry a vine to a problem that it does not suit.

    Attributes:
        versions: The earlier vine, made to meet the new knowledge in one or two ways.
        objection: Why it cannot serve, as far as that shows before the model runs.
    """

    def __init__(self, earlier: VineFindings, plan: VinePlan) -> None:
        self._earlier = earlier
        self._plan = plan
        vine = detail(earlier).law.as_vine
        stated = [asdict(record) for record in stated_in(plan.request.problem)]
        shift = _largest_shift(list(map(asdict, earlier.known)), stated)
        origin = _origin_of(earlier)
        self._origin = replace(origin, knowledge_shift=origin.knowledge_shift + shift)
        self.versions: list[ConstrainedVine] = []
        self.objection = self._objection_to_question()
        if vine and not self.objection:
            self.versions = carried_over(plan.constraints, vine, shift)
            self.versions = list(filter(self._is_within_max_pairs, self.versions))
        if not (self.versions or self.objection):
            self.objection = Objection.VINE_DOES_NOT_FIT

    def ranked(self, pairs: list[Pair]) -> list[Pair]:
        """Return `pairs` in the order of their earlier influences. Those with none come last."""
        inputs = self._plan.request.problem.inputs
        rank = {inputs.read_pair(pair): place for place, pair in enumerate(self._earlier.influence)}
        return sorted(pairs, key=lambda pair: rank.get(pair, len(rank)))

    def objection_to(self, found: VineFindings) -> Objection | None:
        """Return why the start did not suit the problem, as the validated figures show it."""
        profile = _TailProfile.of(found)
        if abs(profile.score - self._origin.score) > _LARGEST_TAIL_SHIFT:
            return Objection.OTHER_TAIL
        if profile.share_shift(self._origin) > _LARGEST_SHARE_SHIFT:
            return Objection.OTHER_DRIVERS
        earlier = self._earlier.influence
        if earlier and not found.influence:  # the gap is now lost in the noise
            return Objection.OTHER_DRIVERS
        for pair in earlier.keys() & found.influence.keys():
            if exceeds_the_whole(found.influence[pair]) and not exceeds_the_whole(earlier[pair]):
                return Objection.VINE_BEATEN
            if found.influence[pair].low - earlier[pair].high > _LARGEST_INFLUENCE_RISE:
                return Objection.OTHER_DRIVERS
        return None

    def used(self) -> Diagnostic:
        """Return the warning that says what a search from a start looks at less."""
        return Diagnostic(
            _USED,
            "The search started from an earlier result, and compared its vine only with vines near "
            "it, so a worse one of another shape may exist. Each pair alone met fewer copulas, so "
            "an influence may be understated. Samples are smaller, and the sweep has one family.",
            origin=asdict(self._origin),
        )

    def _objection_to_question(self) -> Objection | None:
        earlier = self._earlier
        old = earlier.settings
        new = self._plan.settings
        problem = self._plan.request.problem
        quantity = self._plan.request.quantity
        old_kind = earlier.quantity.key, earlier.quantity.side, old.sense
        if old_kind != (quantity.key, quantity.side, new.sense):
            return Objection.OTHER_QUANTITY
        if inputs_of(earlier).orders != problem.inputs.orders:
            return Objection.OTHER_KNOWLEDGE
        if self._origin.knowledge_shift > _LARGEST_KNOWLEDGE_SHIFT:
            return Objection.OTHER_KNOWLEDGE
        old_options = old.method, set(old.families), old.max_pairs, set(earlier.pairs)
        pairs = set(map(problem.inputs.named, self._plan.pairs))
        if old_options != (new.method, set(new.families), new.max_pairs, pairs):
            return Objection.OTHER_OPTIONS
        # A file from before warnings had codes does not say what its warnings are about.
        of_a_budget = {OUT_OF_BUDGET.code, SMALL_SAMPLES.code, _IN_DOUBT, UNCLASSIFIED}
        if old.budget and any(has_code(earlier.diagnostics, code) for code in of_a_budget):
            return Objection.INCOMPLETE
        if quantity.level and abs(ndtri(quantity.level) - self._origin.score) > _LARGEST_TAIL_SHIFT:
            return Objection.OTHER_TAIL
        return None

    def _is_within_max_pairs(self, version: ConstrainedVine) -> bool:
        """Outside a core, a known pair counts as added once the baseline no longer links it."""
        added = version.vine.linked.keys() - self._plan.baseline.linked.keys()
        return len(added - version.constraints.core.edges.keys()) <= self._plan.solver.max_pairs


def is_warm(found: VineFindings) -> bool:
    """Return whether the findings come from a search that used a start."""
    return has_code(found.diagnostics, _USED)


def _origin_of(earlier: VineFindings) -> _TailProfile:
    """Return the profile of the last result in the chain that was searched afresh."""
    for diagnostic in earlier.diagnostics:
        if diagnostic.code == _USED:
            return _TailProfile(**diagnostic.data["origin"])
    return _TailProfile.of(earlier)


def _shares(breakdown: Breakdown) -> dict[str, list[float]]:
    contributions = breakdown.contributions
    total = sum(abs(one.value) for one in contributions.values()) or 1
    return {
        name: [one.value / total, (one.high - one.low) / 2 / total]
        for name, one in contributions.items()
    }


def _largest_shift(old: Any, new: Any) -> float:
    """Return the most that a figure differs between two records, or infinity if more differs.

    A figure above 1, such as a copula's parameter, counts by its relative change.
    """
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        return max((_largest_shift(old[key], new[key]) for key in old), default=0.0)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        return max(map(_largest_shift, old, new), default=0.0)
    if old == new:
        return 0.0
    if isinstance(old, int | float) and isinstance(new, int | float):
        return abs(old - new) / max(abs(old), abs(new), 1)
    return math.inf
