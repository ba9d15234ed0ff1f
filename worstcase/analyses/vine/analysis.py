"""The analysis that finds the worst vine, and assesses the knowledge if it is asked to."""

from dataclasses import asdict, dataclass
from typing import Any

from worstcase.analyses.analysis import Analysis
from worstcase.analyses.vine.assess import assessed
from worstcase.analyses.vine.emulated import EmulatedSearch
from worstcase.analyses.vine.findings import VineFindings
from worstcase.analyses.vine.plan import VinePlan
from worstcase.analyses.vine.search import search_directly
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw, VineLaw


@dataclass(frozen=True)
class VineSearch(VinePlan, Analysis[VineFindings]):
    laws_to_emulate = 2

    @property
    def options(self) -> dict[str, Any]:
        return asdict(self.settings)

    def solve(self, evaluator: Evaluator, start: VineFindings | None = None) -> VineFindings:
        found = search_directly(self, evaluator, explain=True, start=start)
        return assessed(self, found, evaluator) if self.assess else found

    def explored(self, evaluator: Evaluator) -> tuple[VineFindings, JointLaw]:
        """Return the findings with no explanation, and the baseline, for a larger search to use."""
        return search_directly(self, evaluator), VineLaw(self.baseline)

    def emulate(self, evaluator: Evaluator, emulator: Emulator, rough: bool) -> EmulatedSearch:
        return EmulatedSearch(self, evaluator, emulator, rough)
