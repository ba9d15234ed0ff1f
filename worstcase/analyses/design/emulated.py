"""A design on an emulator: where its true runs should go, and the margin for its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from worstcase.analyses.analysis import EmulatedSolution
from worstcase.analyses.design.findings import DesignFindings
from worstcase.analyses.design.question import LawSet, rung_name
from worstcase.analyses.design.rung import RungSolution
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.runs import Pools, Runs
from worstcase.engine.emulator.summary import Emulation


@dataclass(frozen=True)
class EmulatedDesign(EmulatedSolution[DesignFindings]):
    """The best designs on the emulators, as seen by that of one `output`.

    Attributes:
        other_errors: By each other output that has been checked, its emulator's error by rung.
        conclude: Judges the designs.
    """

    solutions: Mapping[LawSet, RungSolution]
    output: str
    emulator: Emulator
    other_errors: Mapping[str, Mapping[str, float]]
    conclude: Callable[[Mapping[LawSet, RungSolution]], DesignFindings]

    subject = "the least cost"

    def decisive_rows(self, draw: int) -> Pools:
        """Return, for each rung, rows that decide each quantity in turn at its best design."""
        pools = {}
        for law_set, solution in self.solutions.items():
            attacker = solution.attacker
            seed = attacker.seed + self.emulator.runs + draw
            attacks = solution.bundle.attacked(solution.design).attacks
            rows = [
                attacker.decisive_rows(solution.design, asked, attack, self.emulator, seed)
                for asked, attack in zip(solution.bundle.quantities, attacks, strict=True)
                if asked.output == self.output
            ]
            count = min(map(len, rows))
            mixed = np.stack([own[:count] for own in rows], axis=1)
            pools[rung_name(law_set)] = mixed.reshape(-1, mixed.shape[-1])
        return pools

    @property
    def values(self) -> dict[str, float]:
        """The cost of each rung's best design, which is infinite if none passes."""
        best = {rung_name(law_set): one.confirm() for law_set, one in self.solutions.items()}
        return {name: math.inf if one.fails else one.appraisal.cost for name, one in best.items()}

    def findings(self, emulation: Emulation, runs: Runs) -> DesignFindings:
        """Design again, now allowing for the emulators' errors."""
        by_output = {**self.other_errors, self.output: emulation.error}
        solutions = {}
        for law_set, old in self.solutions.items():
            errors = {output: own[rung_name(law_set)] for output, own in by_output.items()}
            solutions[law_set] = RungSolution(replace(old.attacker, errors=errors), old.design)
        return self.conclude(solutions)
