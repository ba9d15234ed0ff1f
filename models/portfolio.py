"""The total of eight Pareto losses, F(x) = 1 - (1 + x)^-2.

The 99% quantile is 72 under perfect dependence, and 141.67 under the worst of all copulas
(Embrechts, Puccetti and Rüschendorf, 2013).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats


def loss(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return x.sum(axis=1)


inputs = {f"loss{k}": stats.lomax(c=2) for k in range(1, 9)}
