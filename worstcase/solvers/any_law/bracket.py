"""Brackets the worst value over all copulas, between a rearrangement and a proved limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from vines import Array
from worstcase.core.errors import quoted
from worstcase.core.quantities import Quantity
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw, RearrangedLaw
from worstcase.solvers.any_law.advice import Advice, TailAdvice
from worstcase.solvers.any_law.algorithm import raise_the_least, raise_the_sum
from worstcase.solvers.any_law.knowledge import Knowledge
from worstcase.solvers.any_law.limit import limit
from worstcase.solvers.any_law.loss import Loss

_CELLS = 2**14
_SPARE = 0.002
"""The rearranged share is this much larger than a quantile's tail, so the quantile lies inside."""


class Bracket(NamedTuple):
    law: JointLaw
    attained: float
    limit: float | None
    assumption: str
    warnings: tuple[str, ...]
    advice: Advice
    failing: Array
    """The (d, n) scores of up to 1,000 rows of the law, from those that decide the quantity."""
    leading: tuple[int, ...]
    """The random inputs, those that do most in the failing rows first."""


def least_rows(inputs: int) -> int:
    """The smallest budget for a bracket with this many random inputs."""
    return 10_000 + 2000 * inputs


def expected_rows(inputs: int) -> int:
    """A rough count of a bracket's model rows, without a budget."""
    return 10**6 + 250_000 * inputs


def bracket(
    evaluator: Evaluator, knowledge: Knowledge, quantity: Quantity, sign: int, seed: int
) -> Bracket:
    """`sign` is 1 for the largest value. It keeps within the evaluator's rows."""
    rng = np.random.default_rng(seed)
    question = _Question(evaluator, quantity, sign, rng)
    values = [(question.value(law), law) for law in question.candidates(rng)]
    attained, law = max(values, key=lambda entry: sign * entry[0])
    end, assumption = question.limit()
    if end is not None and sign * (attained - end) > 1e-6 * abs(end):
        end = None
        assumption = "There is no limit: a rearrangement showed that the model is not monotone."
    failing = law.at(rng.random(1000) * min(law.mass, 0.05))
    names, leading = evaluator.inputs.names, tuple(evaluator.inputs.random)
    pair = names[leading[0]], names[leading[1]]
    advice = Advice({}, (TailAdvice(pair, 0.95, "upper", 1.0, 0.5),))
    return Bracket(law, attained, end, assumption, (), advice, failing, leading)


class _Question:
    """The quantity in terms of a loss, which is `turn` times the output."""

    def __init__(
        self, evaluator: Evaluator, quantity: Quantity, sign: int, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._quantity, self._sign = evaluator, quantity, sign
        # The least chance of an event is 1 less the greatest chance of its opposite.
        self._turn = sign * quantity.direction
        self._loss = Loss(evaluator, self._turn, rng)
        self._mass: float | None = None
        """For a quantile, the probability that the loss must keep at or above it."""
        if quantity.level is not None and not quantity.sides:
            self._mass = 1 - quantity.level if sign > 0 else quantity.level

    def candidates(self, rng: np.random.Generator) -> list[RearrangedLaw]:
        loss, quantity = self._loss, self._quantity
        as_one = np.tile(np.arange(_CELLS), (len(loss.directions), 1))
        starts = as_one, rng.permuted(as_one, axis=1)
        laws = [RearrangedLaw(cells, 1.0, loss.directions) for cells in starts]
        if self._mass is not None:
            laws.append(raise_the_least(loss, self._mass + _SPARE * quantity.tail, _CELLS, rng)[0])
        elif quantity.threshold is not None:
            mass = self._last_mass(lambda mass: raise_the_least(loss, mass, 1024, rng)[1])[0]
            laws.append(raise_the_least(loss, mass, _CELLS, rng)[0])
        if loss.turning or len(laws) == len(starts):
            laws += [raise_the_sum(loss, self._utility, cells, rng) for cells in starts]
        return laws

    def value(self, law: RearrangedLaw) -> float:
        """The quantity under `law`, by stratified quadrature inside and outside its share."""
        n, parts = 16 * _CELLS, [(0, law.mass), (law.mass, 1 - law.mass)][: 1 + (law.mass < 1)]
        edges = np.unique([start + size * np.arange(n + 1) / n for start, size in parts])
        # A tail probability takes the milder end of each stratum, so that it is never overstated.
        offset = 0.999
        if self._quantity.sides:
            edges, offset = np.union1d(edges, law.towards_the_ends()), 0.5
        probabilities = np.diff(edges)
        latent = np.array_split(edges[:-1] + offset * probabilities, 16 * len(parts))
        y = np.concatenate([self._evaluator.at_scores(law.at(part)) for part in latent])
        return self._quantity.of_law(y, probabilities)

    def limit(self) -> tuple[float | None, str]:
        loss = self._loss
        if loss.turning:
            turning = quoted(self._evaluator.inputs.names[k] for k in loss.turning[:5])
            return None, f"There is no limit: the model both rises and falls with {turning}."
        if self._mass is not None:
            end = self._turn * limit(loss, self._mass)
        elif self._quantity.threshold is not None:
            end = self._last_mass(lambda mass: limit(loss, mass))[1]
            end = end if self._sign > 0 else 1 - end
        else:
            return None, "There is no limit: one is proved only for a quantile or a probability."
        shape = (
            "a sum of monotone functions of one input each"
            if loss.additive
            else "monotone in each input"
        )
        return (
            end,
            f"The limit assumes that the model is {shape}. Probes agree, but cannot prove it.",
        )

    def _last_mass(self, least_loss: Callable[[float], float]) -> tuple[float, float]:
        """A bracket on the largest mass whose loss passes the threshold, by bisecting its logit."""
        assert self._quantity.threshold is not None
        threshold, low, high = self._turn * self._quantity.threshold, -25.0, 16.0
        for _ in range(15):
            least = least_loss(float(expit(middle := (low + high) / 2)))
            # The opposite of a strict event includes the threshold itself.
            passes = least > threshold or (least == threshold and self._sign < 0)
            low, high = (middle, high) if passes else (low, middle)
        return float(expit(low)), 1.0 if high == 16 else float(expit(high))

    def _utility(self, losses: Array) -> Callable[[Array], Array]:
        """A smooth function of each row's loss, whose sum rises as the quantity gets worse."""
        turn = self._turn
        of_output = self._quantity.utility(turn * losses)
        return lambda loss: turn * of_output(turn * loss)
