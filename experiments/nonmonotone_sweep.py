"""A worst case that is not at the end of the range of tau."""

from common import nonmonotone_problem, save

import worstcase as wc

problem, quantity = nonmonotone_problem(), wc.Quantile(0.05)
result = wc.search(problem, quantity, seed=0)
print(result)
ax = wc.plots.sweep(wc.sweep(problem, quantity, ("x1", "x2"), seed=0))
ax.plot(result.steps[0].tau, result.worst.value, "k*", ms=12)
ax.set_title("The star is the search's answer", fontsize=10)
save(ax.figure, "nonmonotone_sweep")
