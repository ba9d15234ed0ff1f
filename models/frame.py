"""Plastic collapse of a portal frame 5 m high and 10 m wide, under wind H and a vertical load V.

M1 to M5 are the plastic moments (kNm) at the feet, the knees and midspan. The frame is a series
system of three mechanisms; the output is the least reserve, and below 0 it collapses.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Column = NDArray[np.float64]


def reserve(
    M1: Column, M2: Column, M3: Column, M4: Column, M5: Column, H: Column, V: Column
) -> Column:
    sway = M1 + M2 + M4 + M5 - 5 * H
    beam = M2 + 2 * M3 + M4 - 5 * V
    combined = M1 + 2 * M3 + 2 * M4 + M5 - 5 * H - 5 * V
    return np.minimum(np.minimum(sway, beam), combined)


inputs = {f"M{k}": stats.lognorm(s=0.08, scale=np.exp(5.4)) for k in range(1, 6)} | {
    "H": stats.gumbel_r(loc=45, scale=9),
    "V": stats.gumbel_r(loc=55, scale=7),
}
