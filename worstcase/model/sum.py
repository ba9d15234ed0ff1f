"""The model that is known to be a weighted sum of the inputs."""

from collections.abc import Mapping, Sequence

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError, quoted_few, real_number, suggestion
from worstcase.core.totals import Total


class Sum:
    """The model that adds the inputs.

    Since it is known to be a sum, nothing is probed, a limit assumes nothing, and a bracket takes
    no model rows.

    Args:
        weights: From the name of each input to its weight, which may be 0 or negative. A total's
            name stands for all its inputs. Default: 1 for all.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> risks = dict.fromkeys(["fire", "flood", "hedge"], stats.norm())
    >>> problem = wc.Problem(wc.Sum({"fire": 2, "flood": 1, "hedge": -2}), risks)
    >>> round(wc.evaluate(problem, wc.Quantile(0.9), n=2**14, seed=0).value, 1)
    3.8
    """

    def __init__(self, weights: Mapping[str, float] | None = None) -> None:
        if weights is not None and not hasattr(weights, "items"):
            raise WorstCaseError(
                'The weights of a Sum are given by name, as in Sum({"a": 2, "b": 1}); they are of '
                f"type {type(weights).__name__}."
            )
        self.weights = None if weights is None else _read_weights(weights)

    def __repr__(self) -> str:
        return "Sum()" if self.weights is None else f"<Sum of {len(self.weights):,} weighted terms>"


class WeightedSum:
    """A `Sum` as a function of the (n, d) array, with `weights` in the order of the inputs."""

    file_digests = ()

    def __init__(self, weights: Array) -> None:
        self.__name__ = "the sum" if (weights == 1).all() else "the weighted sum"
        self.weights = weights

    @property
    def checkpoint_identity(self) -> Array:
        return self.weights

    def __call__(self, x: Array, /) -> Array:
        return np.asarray(x @ self.weights)


def weighted_sum(model: Sum, places: Mapping[str, int], totals: Sequence[Total]) -> WeightedSum:
    """Return the model for the inputs with these `places`. Each input must have a weight."""
    if model.weights is None:
        return WeightedSum(np.ones(len(places)))
    terms = {total.name: total for total in totals}
    weights = np.zeros(len(places))
    is_named = np.zeros(len(places), dtype=bool)
    for name, weight in model.weights.items():
        if name in places:
            weights[places[name]] += weight
            is_named[places[name]] = True
        elif total := terms.get(name):
            weights[list(total.members)] += weight * np.array(total.weights)
            is_named[list(total.members)] = True
        else:
            raise WorstCaseError(
                f'The sum has a weight for "{name}", which is neither an input nor a total. '
                + suggestion(name, [*places, *terms])
            )
    if missing := [name for name, k in places.items() if not is_named[k]]:
        raise WorstCaseError(
            f"The sum has no weight for {quoted_few(missing)}. Give every input one: 1 to add it "
            "as it is, or 0 to leave it out."
        )
    return WeightedSum(weights)


def _read_weights(weights: Mapping[str, float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, weight in weights.items():
        if name in found:  # a Series may repeat a label
            raise WorstCaseError(f'The sum has more than one weight for "{name}".')
        found[name] = real_number(f'The weight of "{name}"', weight)
    return found
