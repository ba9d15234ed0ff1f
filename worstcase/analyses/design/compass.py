"""A compass search on the attacks themselves, for outputs whose steps and jumps mislead a cut."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from vines import Array
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.planes import Proposal

_FIRST_STEP = 1 / 8
"""Steps are shares of each variable's range, and halve when no move gains."""

_LAST_STEP = 1e-3
"""The search ends at this share of a variable's size, as fine as the attacks can resolve."""

_LAST_STEP_OF_A_MINIMUM = 1e-2
"""With nothing required, the cost is level near its least, and so a longer last step serves."""

_MOST_DESIGNS_PER_VARIABLE = 40
"""Enough to cross a range of a million times the best value."""


@dataclass
class CompassSearch:
    """Moves one variable at a time, and attacks the question's own quantities at each design.

    Attributes:
        attempt: If it is not 0, each attack is as thorough as a verdict, on the draws so numbered.
        by_attained: Whether a requirement is judged by the worst law found, and not by its limit.
        tried: The attacks so far, by the bytes of their design.
    """

    attacker: Attacker
    attempt: int = 0
    by_attained: bool = False
    tried: dict[bytes, list[Attack]] = field(default_factory=dict)

    def solve(self, start: Array) -> Proposal:
        """Return the best design found from `start`, or the nearest to passing."""
        question = self.attacker.question
        space = question.space
        best = start
        if self.rank(start)[0]:  # failure may be certain all round it
            others = space.scattered
            others = sorted(others, key=question.cost, reverse=True) if question.cost else others
            best = next((one for one in others if not self.rank(one)[0]), start)
            best = min([best, start], key=self.rank)
        last = _LAST_STEP if question.requirements else _LAST_STEP_OF_A_MINIMUM
        most = len(self.tried) + _MOST_DESIGNS_PER_VARIABLE * len(start)
        step = _FIRST_STEP
        while len(self.tried) < most:
            moves = self._moves(best, step)
            better = next((one for one in moves if self.rank(one) < self.rank(best)), None)
            if better is not None:
                best = better
            elif (step * space.widths <= last * space.sizes(best)).all():
                break
            else:
                step /= 2
        return Proposal(best, not self.rank(best)[0], has_converged=len(self.tried) < most)

    def attacked(self, design: Array) -> list[Attack]:
        if design.tobytes() not in self.tried:
            attacker = self.attacker
            quantities = attacker.question.quantities
            earlier = next(reversed(self.tried.values()), [None] * len(quantities))
            self.tried[design.tobytes()] = [
                attacker.verdict(design, asked, before, self.attempt)
                if self.attempt
                else attacker.attack(design, asked, before)
                for asked, before in zip(quantities, earlier, strict=True)
            ]
        return self.tried[design.tobytes()]

    def rank(self, design: Array) -> tuple[float, float]:
        """Return how far the design is from passing, as a share of what is acceptable, and cost."""
        question = self.attacker.question
        attacks = self.attacked(design)
        violation = 0.0
        for k in question.requirements:
            acceptable = question.quantities[k].acceptable_severity
            severity = attacks[k].severity if self.by_attained else attacks[k].to_withstand
            violation = max(violation, (severity - acceptable) / (abs(acceptable) or 1))
        return violation, question.cost(design) if question.cost else attacks[0].severity

    def _moves(self, design: Array, step: float) -> Iterator[Array]:
        """Yield the designs a step or a choice away, but none dearer than one that passes."""
        question = self.attacker.question
        space = question.space
        violation, cost = self.rank(design)
        most = math.inf if violation else cost
        changes = enumerate(np.diag(step * space.widths))
        stepped = (
            space.nearest(design + side * one, [k]) for k, one in changes for side in (-1, 1)
        )
        adjacent = (space.nearest(one, held=space.choices) for one in space.neighbours(design))
        for moved in chain(stepped, adjacent):
            if moved is not None and not (question.cost and question.cost(moved) >= most):
                yield moved
