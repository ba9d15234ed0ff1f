"""`bounds`: how bad the quantity can be over all copulas."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from vines import Array
from worstcase.api.options import (
    check_question,
    margin_notes,
    read_jobs,
    read_seed,
    read_sense,
    warn_of_notes,
)
from worstcase.core.errors import WorstCaseError, quoted, whole_number
from worstcase.core.quantities import ExpectedShortfall, Integral, Probability, Quantile, Quantity
from worstcase.core.text import number
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.margins import Margin
from worstcase.problem.problem import Problem
from worstcase.results.result import check_sample_size
from worstcase.solvers.rearrangement.algorithm import Deal, raise_the_least, raise_the_sum
from worstcase.solvers.rearrangement.limit import limit
from worstcase.solvers.rearrangement.loss import Loss, values_at

_CELLS = 2**14
_SPARE = 0.002
"""The rearranged share is this much larger than a quantile's tail, so the quantile lies inside."""

SCOPE = (
    "These bounds are over all copulas: they ignore what is known, and which pairs may be linked."
)


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """The worst over all copulas lies from `attained` to `limit`.

    Attributes:
        attained: The value under an explicit joint law, which `sample` draws from.
        limit: A value that no copula can pass, or None where none can be proved.
        assumption: What the limit rests on, or why there is none.
    """

    attained: float
    limit: float | None
    assumption: str
    model_calls: int
    _deal: Deal
    _directions: Array
    _margins: tuple[Margin, ...]

    def sample(self, n: int, seed: int | None = None) -> Array:
        """An (n, d) array from the attaining law.

        It is stratified. The law puts just enough mass beyond the quantile, and a plain sample
        would fall short of that half the time.
        """
        n = check_sample_size(n, len(self._margins))
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        latent = (rng.permutation(n) + rng.random(n)) / max(n, 1)
        return values_at(self._margins, self._directions, self._deal.scores(latent)).T

    def __repr__(self) -> str:
        end = "none" if self.limit is None else number(self.limit, 5)
        text = textwrap.fill(f"{self.assumption} {SCOPE}", 88)
        return f"Attained by a joint law: {number(self.attained, 5)}\nLimit: {end}\n{text}"


def bounds(
    problem: Problem,
    quantity: Quantity,
    *,
    sense: str | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Bounds:
    """Bracket the worst value of `quantity` over all copulas. The options are those of `search`.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.lomax(2), "b": stats.lomax(2)})
    >>> found = wc.bounds(problem, wc.Quantile(0.99), seed=0)
    >>> round(found.attained, 1), round(found.limit, 1)
    (26.3, 26.3)
    """
    check_question(problem, quantity)
    check_unordered(problem)
    sign = 1 if read_sense(quantity, sense) == "max" else -1
    found = bracket(problem, quantity, sign, read_seed(seed), n_jobs, progress)
    warn_of_notes(margin_notes(problem))
    return found


def bracket(
    problem: Problem,
    quantity: Quantity,
    sign: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Bounds:
    """`bounds` of a question that has been checked. `sign` is 1 for the largest value."""
    rng = np.random.default_rng(seed)
    # The least chance of an event is 1 less the greatest chance of its opposite.
    turn = -sign if isinstance(quantity, Probability) and quantity.in_lower_tail else sign
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator:
        loss = Loss(evaluator, problem._margins, turn, rng)
        question = _Question(loss, quantity, sign, turn)
        values = [(question.value(deal), deal) for deal in question.deals(rng)]
        attained, deal = max(values, key=lambda entry: sign * entry[0])
        end, assumption = question.limit(problem.names)
        if end is not None and sign * (attained - end) > 1e-6 * abs(end):
            end, assumption = (
                None,
                "There is no limit: a rearrangement showed that the model is not monotone.",
            )
    return Bounds(
        attained, end, assumption, evaluator.model_calls, deal, loss.directions, problem._margins
    )


def check_unordered(problem: Problem) -> None:
    if problem._orderings:
        raise WorstCaseError(
            "Bounds are over all copulas, so the model would get ordered inputs out of order. "
            "If it "
            "can take them, build the problem without ordered."
        )


class _Question:
    """The quantity in terms of loss, which is `turn` times the output."""

    def __init__(self, loss: Loss, quantity: Quantity, sign: int, turn: int) -> None:
        self._loss, self._quantity, self._sign, self._turn = loss, quantity, sign, turn

    @property
    def _mass(self) -> float:
        """The probability that the loss must keep at or above a quantile."""
        assert isinstance(self._quantity, Quantile)
        return 1 - self._quantity.alpha if self._sign > 0 else self._quantity.alpha

    def deals(self, rng: np.random.Generator) -> list[Deal]:
        loss, quantity = self._loss, self._quantity
        as_one = np.tile(np.arange(_CELLS), (len(loss.directions), 1))
        deals = [Deal(as_one, 1.0), Deal(rng.permuted(as_one, axis=1), 1.0)]
        if isinstance(quantity, Quantile):
            mass = self._mass + _SPARE * quantity.tail
            deals.append(raise_the_least(loss, mass, _CELLS, rng)[0])
        elif isinstance(quantity, Probability):
            mass = self._last_mass(lambda mass: raise_the_least(loss, mass, 1024, rng)[1])[0]
            deals.append(raise_the_least(loss, mass, _CELLS, rng)[0])
        if loss.turning or not isinstance(quantity, Quantile | Probability):
            deals += [raise_the_sum(loss, self._worth, start.cells, rng) for start in deals[:2]]
        return deals

    def value(self, deal: Deal) -> float:
        """The quantity under `deal`, by stratified quadrature inside and outside its share."""
        quantity, n = self._quantity, 16 * _CELLS
        parts = [(0, deal.mass), (deal.mass, 1 - deal.mass)][: 1 + (deal.mass < 1)]
        edges = np.unique([start + size * np.arange(n + 1) / n for start, size in parts])
        # A tail probability takes the milder end of each stratum, so that it is never overstated.
        offset = 0.999
        if isinstance(quantity, Integral):
            edges, offset = np.union1d(edges, deal.towards_the_ends()), 0.5
        weights = np.diff(edges)
        latent = np.array_split(edges[:-1] + offset * weights, 16 * len(parts))
        y = self._turn * np.concatenate([self._loss(deal.scores(part)) for part in latent])
        if isinstance(quantity, Probability):
            return min(float(weights @ (quantity.excess(y) > 0)), 1.0)
        if not isinstance(quantity, Quantile | ExpectedShortfall):
            return float(weights @ y)
        side = -1 if quantity.in_lower_tail else 1
        order = np.argsort(-side * y)
        level = y[
            order[np.searchsorted(np.cumsum(weights[order]), quantity.tail * (1 + side * 1e-9))]
        ]
        if isinstance(quantity, Quantile):
            return float(level)
        return float(level + side * weights @ np.maximum(side * (y - level), 0) / quantity.tail)

    def limit(self, names: tuple[str, ...]) -> tuple[float | None, str]:
        loss, quantity = self._loss, self._quantity
        if loss.turning:
            turning = quoted(names[k] for k in loss.turning[:5])
            return None, f"There is no limit: the model both rises and falls with {turning}."
        if isinstance(quantity, Quantile):
            end = self._turn * limit(loss, self._mass)
        elif isinstance(quantity, Probability):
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
        assert isinstance(self._quantity, Probability)
        threshold, low, high = self._turn * self._quantity.threshold, -25.0, 16.0
        for _ in range(15):
            least = least_loss(float(expit(middle := (low + high) / 2)))
            # The opposite of a strict event includes the threshold itself.
            passes = least > threshold or (least == threshold and self._sign < 0)
            low, high = (middle, high) if passes else (low, middle)
        return float(expit(low)), 1.0 if high == 16 else float(expit(high))

    def _worth(self, losses: Array) -> Callable[[Array], Array]:
        """A smooth worth for each row, whose sum rises with the quantity's loss."""
        quantity = self._quantity
        if isinstance(quantity, Probability):
            level = self._turn * quantity.threshold
        elif isinstance(quantity, Quantile | ExpectedShortfall):
            level = self._turn * float(np.quantile(self._turn * losses, quantity.alpha))
        else:
            return lambda y: y
        width = (
            float(np.quantile(np.abs(losses - level), min(quantity.tail, 0.05)))
            or math.ulp(level) * 1e6
        )
        if isinstance(quantity, ExpectedShortfall):
            outward = self._turn * (-1 if quantity.in_lower_tail else 1)
            return lambda y: outward * np.logaddexp(0, outward * (y - level) / width)
        return lambda y: np.arctan((y - level) / width)
