"""How far each of many inputs moves the output, and which way. It guides a search, and no more."""

from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.request import Request
from worstcase.engine.attribution.shapley import probe
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import DesignRows, SamplingDesign, Stream
from worstcase.joint import JointLaw

_PILOT_ROWS = 1024
"""Enough to find rows past a deductible, from which single inputs move the output."""

_BASE_ROWS = 4
"""Each input is moved in this many of the pilot's most extreme rows."""

_SCORES = np.linspace(-4.5, 4.5, 91)
"""An input is moved to either end of these, and its spread is that over all of them."""

_PROBED_VALUES = 2**23
"""The scores in one call of the model, which then take 64 MB."""


class Effects(NamedTuple):
    """Each input's effect for a move of one standard deviation.

    Attributes:
        sizes: Its size, which counts a response that is not monotone too.
        signs: 1 if a higher input takes the output towards the quantity's tail, and -1 otherwise.
    """

    sizes: Array
    signs: Array

    @property
    def signed(self) -> Array:
        return self.sizes * self.signs


def effect_rows(request: Request) -> int:
    """Count the model rows that `effects_of` takes at most."""
    problem = request.problem
    probes = 2 * len(problem.inputs.random) if problem.model.sum_weights is None else 0
    return 2 * _PILOT_ROWS + _BASE_ROWS * probes


def effects_of(evaluator: Evaluator, request: Request, law: JointLaw) -> Effects:
    """Return the effects near the tail of `law`. Those in a sum follow from its weights."""
    inputs = evaluator.inputs
    side = request.quantity.side
    design = SamplingDesign(request.seed, Stream.SEARCH, tuple(range(len(inputs))))
    y = evaluator.output(law, design, _PILOT_ROWS)
    evaluator.check_rows_are_separate(law, design, y)
    values = inputs.values(np.tile(_SCORES, (len(inputs), 1)))
    density = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
    sds = np.sqrt((values - (values @ density)[:, None]) ** 2 @ density)
    if (weights := request.problem.model.sum_weights) is not None:
        return Effects(np.abs(weights) * sds, np.where(side * weights < 0, -1, 1))

    extreme = np.sort(np.argsort(side * y, kind="stable")[-_BASE_ROWS:])
    bases = law.scores(DesignRows(design).at_rows(extreme))
    moved = np.array([_moved_outputs(evaluator, base) for base in bases.T])
    rises = side * (moved[:, 1] - moved[:, 0])
    changes = np.abs(moved - y[extreme, None, None]).sum(axis=1).mean(axis=0)
    ranges = np.ptp(values, axis=1)
    sizes = np.zeros(len(inputs))
    sizes[inputs.random] = changes * (sds / np.where(ranges > 0, ranges, 1))[inputs.random]
    # An input follows the majority unless every row that it moves says otherwise.
    usual = -1 if np.sign(rises).sum() < 0 else 1
    is_opposed = (usual * rises <= 0).all(axis=0) & rises.any(axis=0)
    signs = np.full(len(inputs), usual)
    signs[np.array(inputs.random)[is_opposed]] = -usual
    return Effects(sizes, signs)


def _moved_outputs(evaluator: Evaluator, base: Array) -> Array:
    """Return the outputs with each random input moved alone: a row for down, and one for up."""
    random = np.array(evaluator.inputs.random)
    parts = np.array_split(random, -(-2 * len(random) * len(base) // _PROBED_VALUES))
    outputs = []
    for places in parts:
        scores = np.tile(base[:, None, None], (1, 2, len(places)))
        scores[places, :, np.arange(len(places))] = _SCORES[[0, -1]]
        outputs.append(probe(evaluator, scores.reshape(len(base), -1)).reshape(2, -1))
    return np.hstack(outputs)
