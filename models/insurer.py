"""An insurer's loss in one year, in millions: the total of five risk modules.

Each module's loss is measured from the plan, so a good year is negative. The capital needed is the
99.5% quantile of the total. The laws and the correlations are made up for this example.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Column = NDArray[np.float64]


def loss(market: Column, credit: Column, life: Column, health: Column, non_life: Column) -> Column:
    return market + credit + life + health + non_life


inputs = {
    "market": stats.t(df=5, scale=30),
    "credit": stats.lognorm(s=0.8, loc=-7, scale=5),
    "life": stats.norm(0, 18),
    "health": stats.norm(0, 8),
    "non_life": stats.lognorm(s=0.45, loc=-44, scale=40),
}
