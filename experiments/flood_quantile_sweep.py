"""The flood's 99% quantile against the dependence of Q and Ks, by family."""

from common import Q99, flood_problem, save

import worstcase as wc

found = wc.sweep(flood_problem(), Q99, ("Q", "Ks"), seed=0)
save(wc.plots.sweep(found).figure, "flood_quantile_sweep")
