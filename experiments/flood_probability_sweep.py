"""A failure probability against the dependence of Q and Ks.

The overflow never exceeds -3.66 with these inputs, so the threshold is -8 and not 0.
"""

from common import flood_problem, save

import worstcase as wc

found = wc.sweep(
    flood_problem(), wc.Probability(above=-8), ("Q", "Ks"), families=["gaussian"], seed=0
)
save(wc.plots.sweep(found).figure, "flood_probability_sweep")
