"""Forms that fix the structure of the joint law: a copula, families, an order or blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.special import ndtri

from vines import Choice, Ordering, Pair, Sampler, Vine
from vines.measures import JointExceedance, Kendall, Statistic
from worstcase.knowledge.forms.base import Form, Violation, between
from worstcase.knowledge.forms.sets import evenly
from worstcase.knowledge.pair_law import STANDARD_ERRORS
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT, VineReading, dependent_pairs

_CORNER = 0.05
"""Two copulas of a pair are compared in their corners of this size, as well as by their taus."""

_COMPARED: list[tuple[str, Statistic]] = [
    ("Kendall's tau", Kendall()),
    *(
        (
            f"a joint tail at level {1 - _CORNER:g}",
            JointExceedance((-ndtri(_CORNER),) * 2, (first_sign, second_sign), _CORNER),
        )
        for first_sign, second_sign in product((1, -1), repeat=2)
    ),
]

_SAME_LAW = 0.03
"""Draws of one copula look independent to another if no correlation of their residuals, or of the
squares, passes this. Where the two are one law, 20 inputs leave about 0.012."""

_MOST_READ = 100
"""The independence of a block is read on this many inputs from each side."""

_NEGLIGIBLE = 1e-9
"""A copula keeps an order if it breaks it less often than this. Such rows are swapped."""


@dataclass(frozen=True, eq=False)
class FixedCopula(Form):
    """The `members` have the copula that `vine` gives them."""

    title = "a fixed copula"

    members: tuple[int, ...]
    vine: Vine
    """On all the problem's inputs, with an edge for each pair of members and for no other."""

    @property
    def pairs(self) -> list[Pair]:
        return list(combinations(sorted(self.members), 2))

    @property
    def excludes_independence(self) -> bool:
        return bool(self.vine.linked)

    def violation(self, law: VineReading) -> Violation | None:
        for size, finding in self._differences(law):
            return Violation(size, f"The reference contradicts {self}: {finding}.")
        return None

    def shown_by(self, law: ObservedLaw) -> Shown:
        own = VineReading(self.vine, law.inputs)
        gaps = []
        is_met = True
        for (_, statistic), pair in product(_COMPARED, self.pairs):
            if found := law.value(statistic, pair):
                gap = abs(found[0] - own.value(statistic, pair))
                is_met &= gap <= 2 * AGREEMENT + found[1]  # both may be read from samples
                gaps += [gap] if isinstance(statistic, Kendall) else []
        text = f"each pair's Kendall's tau within {max(gaps):.2f} of that copula's"
        return Shown(text, max(gaps), is_met)

    def _differences(self, law: VineReading) -> Iterator[tuple[float, str]]:
        """Yield each way in which `law` is seen to differ, the plainest first, with its size."""
        other = VineReading(law.vine, law.inputs, self.pairs)
        own = VineReading(self.vine, law.inputs)
        for (title, statistic), pair in product(_COMPARED, self.pairs):
            found = other.value(statistic, pair)
            stated = own.value(statistic, pair)
            if (gap := abs(found - stated)) > AGREEMENT:
                where = between(law.inputs.named(pair))
                yield gap, f"{title} {where} is {found:z.3g}, not {stated:z.3g}"
        if len(self.members) > 2:
            residuals = Sampler(self.vine).innovations(other.sample.scores)[list(self.members)]
            correlations = np.corrcoef(np.vstack([residuals, residuals**2]))
            if (gap := np.abs(correlations - np.eye(len(correlations))).max()) > _SAME_LAW:
                yield float(gap), "each pair agrees, but not the inputs together"


def agree_on(pair: Pair, first: VineReading, second: VineReading) -> bool:
    """Tell whether two vines give the pair the same tau and joint tails."""
    gaps = (first.value(one, pair) - second.value(one, pair) for _, one in _COMPARED)
    return all(abs(gap) <= AGREEMENT for gap in gaps)


@dataclass(frozen=True, eq=False)
class FamilyChoice(Form):
    """The pair's copula is of one of these parametric families."""

    title = "a choice of families"

    pair: Pair
    families: tuple[Choice, ...]

    @property
    def pairs(self) -> list[Pair]:
        return [self.pair]

    def violation(self, law: VineReading) -> Violation | None:
        if law.has_family(self.pair, self.families):
            return None
        sentence = (
            f"The copula {between(law.inputs.named(self.pair))} is stated to be "
            f"{' or '.join(map(str, self.families))}, but {law.name} does not give the pair that "
            "family."
        )
        return Violation(1.0, sentence if law.is_reference else f"{sentence} Remove the family.")

    def shown_by(self, law: ObservedLaw) -> Shown:
        tau = law.tau(self.pair)
        is_met = law.exact.has_family(self.pair, self.families) if law.exact else None
        kind = {True: "that family", False: "another copula", None: "a copula of no family"}[is_met]
        return Shown(f"{kind}, with Kendall's tau {tau:z.2f}", tau, is_met)


@dataclass(frozen=True, eq=False)
class AlmostSureOrder(Form):
    """Input `lower` never exceeds input `upper`, although their ranges overlap."""

    title = "an order"

    lower: int
    upper: int
    copulas: Ordering
    """Those that keep the order."""

    @property
    def pair(self) -> Pair:
        return min(self.lower, self.upper), max(self.lower, self.upper)

    @property
    def pairs(self) -> list[Pair]:
        return [self.pair]

    def violation(self, law: VineReading) -> Violation | None:
        probability = law.probability_above(self.lower, self.upper)
        if probability <= _NEGLIGIBLE:
            return None
        return Violation(
            probability,
            f"ordered keeps {self}, but {law.name} breaks that order with a probability of about "
            f"{probability:.2g}. Remove the order, or the "
            f"{'reference' if law.is_reference else 'group'}.",
        )


@dataclass(frozen=True, eq=False)
class BlockIndependence(Form):
    """The `members`, taken together, are independent of the `others`: all other random inputs."""

    title = "independent blocks"

    members: tuple[int, ...]
    random: Sequence[int]
    """All the random inputs."""

    @property
    def others(self) -> list[int]:
        members = set(self.members)
        return [k for k in self.random if k not in members]

    @property
    def pairs(self) -> list[Pair]:
        return [(min(pair), max(pair)) for pair in product(self.members, self.others)]

    def violation(self, law: VineReading) -> Violation | None:
        """Read it off the vine, whose blocks are independent just if no edge links them."""
        members = set(self.members)
        others = set(self.random) - members
        linked = dependent_pairs(law.vine)
        reached = set(members)
        # A path to another random input may pass through constants, but a short one is named first.
        while crossing := [pair for pair in linked if len(reached.intersection(pair)) == 1]:
            for pair in crossing:
                if not (set(pair) - reached).isdisjoint(others):
                    finding = f"it has dependence {between(law.inputs.named(pair))}"
                    return Violation(linked[pair], law.contradiction(self.label, finding))
            reached.update(*crossing)
        return None

    def shown_by(self, law: ObservedLaw) -> Shown:
        if law.exact and self.violation(law.exact) is None:
            return Shown("no link to any other input", 0.0, True)
        members = set(self.members)
        others = [k for k in evenly(self.random, _MOST_READ) if k not in members]
        across = evenly(self.members, _MOST_READ), others or self.others[:_MOST_READ]
        ranks, sizes = (np.abs(matrix).max() for matrix in law.rank_correlations(*across))
        is_met = max(ranks, sizes) <= AGREEMENT + STANDARD_ERRORS * law.relative_error
        is_met &= not law.exact
        text = f"the strongest Spearman's rho with another input is {ranks:.2f}"
        if not is_met and sizes > ranks:
            text += ", but their extremes are linked"
        return Shown(text, float(ranks), bool(is_met))
