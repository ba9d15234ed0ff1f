"""Lets whatever follows the output's value see every part of a system, whatever its scale."""

from collections.abc import Iterator
from contextlib import contextmanager

from vines import Vine
from worstcase.core.quantities import Probability, Quantity
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.tilt import Tilt
from worstcase.reliability.levelled import SPREAD, Levelled

_ROUND = 200
"""Draws that nothing else uses."""


@contextmanager
def levelled(
    evaluator: Evaluator, quantity: Quantity, vine: Vine, seed: int, rows: int
) -> Iterator[Quantity]:
    """In the block, a system's outputs are levelled, at the cost of `rows`, at most a BLOCK.

    It yields the same event in terms of those outputs. Anything else is left as it is.
    """
    model = evaluator.model
    if not model.system or not isinstance(quantity, Probability):
        yield quantity
        return
    d = vine.dimension
    design = Design(seed, Stream.SEARCH, tuple(range(d)), Tilt.wide(d, 2 * SPREAD), _ROUND)
    parts = [model.part(k) for k in range(len(model.system.limit_states))]
    values = evaluator.of_models(parts, evaluator.inputs(vine, design, rows))
    with evaluator.running(model.like(Levelled(model.function, values, quantity.threshold))):
        yield Probability(below=0) if quantity.in_lower_tail else Probability(above=0)
