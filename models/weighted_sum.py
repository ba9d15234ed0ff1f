"""Standard normals with weights 1, -1/2, 1/3, ...

Under Gaussian pairs, the largest alpha quantile is Phi^-1(alpha) times the sum of |weight|.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats


def weights(count: int) -> NDArray[np.float64]:
    return (-1.0) ** np.arange(count) / np.arange(1, count + 1)


def total(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return x @ weights(x.shape[1])


inputs = {f"x{k}": stats.norm(loc=0, scale=1) for k in range(1, 31)}
