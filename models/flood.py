"""A river's height over a dyke, in metres (Iooss and Lemaître, 2015).

Q is the yearly peak flow, Ks the Strickler coefficient, Zv and Zm the bed's levels downstream and
upstream, Hd the dyke's height, Cb the bank's level, and L and B the stretch's length and width.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Column = NDArray[np.float64]


def overflow(
    Q: Column, Ks: Column, Zv: Column, Zm: Column, Hd: Column, Cb: Column, L: Column, B: Column
) -> Column:
    depth = (Q / (B * Ks * np.sqrt((Zm - Zv) / L))) ** 0.6
    return Zv + depth - Hd - Cb


inputs = {
    "Q": stats.truncate(558 * stats.make_distribution(stats.gumbel_r)() + 1013, 500, 3000),
    "Ks": stats.truncnorm(a=(15 - 30) / 8, b=np.inf, loc=30, scale=8),
    "Zv": stats.triang(c=0.5, loc=49, scale=2),
    "Zm": stats.triang(c=0.5, loc=54, scale=2),
    "Hd": stats.uniform(loc=7, scale=2),
    "Cb": stats.triang(c=0.5, loc=55, scale=1),
    "L": stats.triang(c=0.5, loc=4990, scale=20),
    "B": stats.triang(c=0.5, loc=295, scale=10),
}
