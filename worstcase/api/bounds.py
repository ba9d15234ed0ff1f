"""`bounds`: how bad the quantity can be over all copulas."""

import textwrap
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.api.options import (
    read_jobs,
    read_question,
    read_seed,
    read_sense,
    warn_of_notes,
)
from worstcase.api.problem import Problem
from worstcase.core.errors import WorstCaseError, whole_number
from worstcase.core.quantities import Quantity
from worstcase.core.text import number
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.inputs import Inputs
from worstcase.results.result import check_sample_size
from worstcase.solvers.any_law.bracket import bracket
from worstcase.solvers.any_law.knowledge import read_knowledge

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
        model_calls: The rows that the model was asked for.
    """

    attained: float
    limit: float | None
    assumption: str
    model_calls: int
    _law: JointLaw
    _inputs: Inputs

    def sample(self, n: int, seed: int | None = None) -> Array:
        """Draw inputs from the attaining law.

        It is stratified. The law puts just enough mass beyond the quantile, and a plain sample
        would fall short of that half the time.

        Args:
            n: The number of rows.
            seed: Fixes the rows. Default: fresh ones.

        Returns:
            An (n, d) array, with columns in the order of the inputs.
        """
        n = check_sample_size(n, len(self._inputs))
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        latent = (rng.permutation(n) + rng.random(n)) / max(n, 1)
        return self._inputs.values(
            self._law.scores(np.tile(ndtri(latent), (len(self._inputs), 1)))
        ).T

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
    """Bracket the worst value of `quantity` over all copulas, whatever is known.

    Args:
        problem: The model and its inputs.
        quantity: A `Quantile`, `ExpectedShortfall`, `Probability` or `Mean` of the output.
        sense: "max" or "min". Default: "min" for a level under 0.5, else "max".
        seed: Fixes the answer, whatever `n_jobs`. Default: a fresh one.
        n_jobs: Worker processes, as in joblib. They start only if the model is slow enough.
        progress: Whether to show a progress bar. Default: in a terminal, after a second.

    Returns:
        Bounds, with the value `attained` by a joint law that `sample` draws from, and a `limit`
        that no law can pass if its `assumption` holds.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.lomax(2), "b": stats.lomax(2)})
    >>> found = wc.bounds(problem, wc.Quantile(0.99), seed=0)
    >>> round(found.attained, 1), round(found.limit, 1)
    (26.3, 26.3)
    """
    inner = read_question(problem, quantity)
    check_unordered(inner)
    sign, seed = 1 if read_sense(quantity, sense) == "max" else -1, read_seed(seed)
    with Evaluator(inner, read_jobs(n_jobs), progress) as evaluator:
        knowledge = read_knowledge(inner.with_nothing_known())
        law, attained, limit, assumption, *_ = bracket(evaluator, knowledge, quantity, sign, seed)
    warn_of_notes(inner.inputs.notes)
    return Bounds(attained, limit, assumption, evaluator.model_calls, law, inner.inputs)


def check_unordered(problem: CheckedProblem) -> None:
    if problem.orderings:
        raise WorstCaseError(
            "Bounds are over all copulas, so the model would get ordered inputs out of order. "
            "If it can take them, build the problem without ordered."
        )
