"""The search of a large problem: among factor copulas, and then of a vine on the leading inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from vines import paths_of
from vines.spans import GAUSSIAN
from worstcase.analyses.portfolio.analysis import FoundLaws, PortfolioSearch, own_budget
from worstcase.analyses.portfolio.baseline import factor_baseline, split_by_signs
from worstcase.analyses.portfolio.calibration import CalibratedFactors
from worstcase.analyses.portfolio.effects import effect_rows, effects_of
from worstcase.analyses.portfolio.factor_search import (
    EXPECTED_SAMPLES,
    SHARES,
    FactorSearch,
    TiltedComparison,
    common_cause_shares,
)
from worstcase.analyses.portfolio.leading import (
    LeadingSearch,
    VinePart,
    joined,
    leading_inputs,
    vine_baseline,
)
from worstcase.analyses.portfolio.links import CommonCausePath, Leanings, LinkPath
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.portfolio.readings import readings_under
from worstcase.analyses.portfolio.roles import Roles, roles_in
from worstcase.analyses.portfolio.verdict import Tilt, verdict_counts, verdict_rows
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.vine.families import BANDS, FOR_FACTORS, family_names, read_families
from worstcase.analyses.vine.findings import BucketLink, Scope
from worstcase.analyses.vine.solvers.base import OUT_OF_BUDGET
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted_few
from worstcase.core.text import copula_label
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw, VineLaw
from worstcase.joint.buckets import COMMON_CAUSE, CommonCause, FactorLink
from worstcase.knowledge.lowering import diagnostics_of, first_few
from worstcase.problem.checked import CheckedProblem

_CANDIDATE_DIVISOR = 16
_CANDIDATE_ROWS = 2**9, 2**14
"""A candidate gets this part of a reported value's rows, held within these. Tilting makes up."""

_LEADING_MULTIPLE = 4
"""A vine on the leading inputs is compared on so many times those, since no tilt serves it."""

_LEAST_CANDIDATES = 4
"""A budget must pay for the baseline, the two extreme Gaussian laws and one more."""


@dataclass(frozen=True)
class SearchAmongFactors(PortfolioSearch):
    """The search that needs no list of pairs.

    Attributes:
        baseline: The baseline of all but the inputs that need a vine.
        in_vine: The baseline of those.
    """

    roles: Roles
    baseline: CalibratedFactors
    in_vine: VinePart

    @classmethod
    def plan(cls, request: Request, given: SearchOptions, reserved: Shares) -> Self:
        """Check the options and find the baseline, or refuse the problem by a limit."""
        problem = request.problem
        names = family_names(given.families or FOR_FACTORS)
        families = (*map(str, read_families(problem, names)), *[BANDS] * (BANDS in names))
        roles = roles_in(problem)
        if given.max_pairs and len(set(problem.inputs.random) - roles.bound) < 2:
            raise WorstCaseError(
                "max_pairs counts the pairs of a vine, and statements on sets or totals bind these "
                "inputs, which are too many for one. Leave max_pairs out."
            )
        budget = own_budget(request, reserved)
        counts = verdict_counts(request, given.n, budget)
        paths = [*_paths(problem, families), *map(CommonCausePath, SHARES * (BANDS in families))]
        baseline = factor_baseline(problem.inputs, roles, paths)
        if baseline is None and (fewer := roles.without_sds()).held != roles.held:
            roles = fewer
            baseline = factor_baseline(problem.inputs, roles, paths)
        if baseline is None:
            stated = first_few(list(map(str, roles.held)), "; ", "; and {:,} more")
            raise WorstCaseError(
                f"No factor copula was found that meets all of these: {stated}. Another joint law "
                "may. Allow more families, give some a wider range, or use bounds with "
                "constrained=True."
            )
        in_vine = vine_baseline(request, roles.in_vine, given)
        plan = cls(request, given, families, reserved, counts, roles, baseline, in_vine)
        least = verdict_rows(counts) + effect_rows(request) + _LEAST_CANDIDATES * plan._rows
        if budget is not None and budget < least:
            enough = round(2 * least + sum(reserved), -3)  # the samples grow with the budget
            raise WorstCaseError(
                f"budget={request.budget:,} is too small for the {request.quantity} of "
                f"{len(problem.inputs):,} inputs. Raise it to about {enough:,}."
            )
        return plan

    def search_rows(self) -> int:
        return effect_rows(self.request) + EXPECTED_SAMPLES * self._rows

    def knowledge_notes(self) -> list[Diagnostic]:
        inputs = self.request.problem.inputs
        return [*diagnostics_of(self.roles.unused, inputs), *self.in_vine.notes]

    def find(self, evaluator: Evaluator) -> FoundLaws:
        request = self.request
        evaluator.announce("finding the inputs' effects")
        unranked = np.ones(len(evaluator.inputs))
        effects = effects_of(evaluator, request, joined(self.in_vine, self.baseline, unranked))
        law_of = partial(joined, self.in_vine, effects=effects.signed)
        baseline = split_by_signs(self.baseline, evaluator.inputs, self.roles, effects.signs)
        comparison = TiltedComparison(evaluator, request, self.roles.others[:2], self._rows)
        search = FactorSearch(comparison, law_of, baseline, Leanings(baseline.buckets, effects))
        leaders = leading_inputs(request.problem, self.roles, effects, self._links_all)
        if self._links_all:
            evaluator.announce("among factor copulas")
            paths = _paths(request.problem, self.families)
            shares = common_cause_shares(request.quantity, self.counts.plain)
            # The leading inputs are sure of half the rows that are left.
            with evaluator.allowing(_half(evaluator.rows_left) if leaders else None):
                search.run(paths, shares if BANDS in self.families else ())
        found = self._found(search, law_of)
        if not leaders:
            return found
        leading = LeadingSearch(request, self.given, leaders, search.worst.calibrated, effects)
        return leading.improved(evaluator, found, _LEADING_MULTIPLE * self._rows)

    @property
    def _rows(self) -> int:
        """The rows on which a candidate is measured."""
        least, most = _CANDIDATE_ROWS
        return min(max(self.counts.plain // _CANDIDATE_DIVISOR, least), most)

    @property
    def _links_all(self) -> bool:
        """Whether any inputs may be linked. If the user limits the pairs, the rest stay as is."""
        return self.given.max_pairs is None and self.request.problem.chosen_pairs is None

    def _found(
        self, search: FactorSearch, law_of: Callable[[CalibratedFactors], JointLaw]
    ) -> FoundLaws:
        request = self.request
        problem = request.problem
        worst = search.worst.calibrated
        baseline = search.baseline.calibrated
        laws = {"baseline": law_of(baseline)}
        is_dependent = self.in_vine.members or any(baseline.links) or baseline.correlations.any()
        if not (problem.has_statements and is_dependent):
            laws["baseline"] = VineLaw(problem.independence)
        laws["worst"] = laws["baseline"] if worst is baseline else law_of(worst)
        tilts = {
            name: Tilt(self.roles.others[:2], request.quantity.rarity(abs(candidate.severity[0])))
            for name, candidate in (("baseline", search.baseline), ("worst", search.worst))
        }
        is_cut_short = self._links_all and not search.is_complete
        scope = Scope("factors", self._searched(worst), (), tuple(self._links(worst)))
        return FoundLaws(
            laws["baseline"],
            laws["worst"],
            scope,
            "budget" if is_cut_short else "no_gain",
            (*([self._scope_note(worst)] * self._links_all), *[OUT_OF_BUDGET] * is_cut_short),
            tilts=tilts,
            readings=partial(readings_under, problem, worst),
        )

    def _searched(self, worst: CalibratedFactors) -> str:
        if not self._links_all:
            return "the baseline"
        links = ", ".join(
            COMMON_CAUSE if one == BANDS else copula_label(one, 0) for one in self.families
        )
        count = len(worst.buckets)
        return f"factor copulas with {links} links, on {count} bucket{'s' * (count > 1)} of inputs"

    def _scope_note(self, worst: CalibratedFactors) -> Diagnostic:
        count = len(self.request.problem.inputs.random) - len(self.in_vine.members)
        sentence = (
            f"The dependence of {count:,} inputs was searched among factor copulas, and not pair "
            "by pair. The inputs of a bucket share one link to a common factor. Another joint law "
            "may be worse."
        )
        if names := [self.request.problem.inputs.names[k] for k in self.in_vine.members]:
            sentence += f" {quoted_few(names)} have a vine of their own, independent of the others."
        return Diagnostic(
            "searched_factor_copulas", sentence, count=count, buckets=len(worst.buckets)
        )

    def _links(self, worst: CalibratedFactors) -> Iterator[BucketLink]:
        if not any(worst.links):
            return
        names = self.request.problem.inputs.names
        for members, link in zip(worst.buckets.members, worst.links, strict=True):
            row = BucketLink(names[members[0]], len(members), "independent", 0, 0.0)
            if link:
                rotation = 0 if isinstance(link.copula, CommonCause) else link.copula.rotation
                if link.sign < 0 and _rotates(link):
                    rotation = 270 - rotation
                tau = link.sign * link.copula.tau
                row = replace(row, family=link.family, rotation=rotation, tau=tau)
            yield row


def _rotates(link: FactorLink) -> bool:
    return isinstance(link.copula, CommonCause) or link.copula.family.rotates


def _half(rows: float) -> int | None:
    return None if np.isinf(rows) else int(rows) // 2


def _paths(problem: CheckedProblem, families: tuple[str, ...]) -> list[LinkPath]:
    """Return the paths of these families, less the Gaussian, whose links would add no law."""
    return [path for path in paths_of(read_families(problem, families)) if path != GAUSSIAN]
