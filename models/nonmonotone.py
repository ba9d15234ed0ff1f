"""A model whose smallest 5% quantile lies at a middling tau (Benoumechiara and others, 2016)."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats


def response(x1: NDArray[np.float64], x2: NDArray[np.float64]) -> NDArray[np.float64]:
    return x1**2 * x2**2 - 0.3 * x1 * x2


inputs = {"x1": stats.norm(loc=0, scale=1), "x2": stats.norm(loc=-2, scale=1)}
