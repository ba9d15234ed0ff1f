"""How the estimator converges in the sample size n and in the size of the grid of tau."""

import matplotlib.pyplot as plt
import numpy as np
from common import Q99, flood_problem, nonmonotone_problem, save

import worstcase as wc

figure, (by_n, by_grid) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

problem, sizes = flood_problem(), 2 ** np.arange(10, 20)
truth = wc.evaluate(problem, Q99, n=2**24, seed=1000).value
runs = [[wc.evaluate(problem, Q99, n=n, seed=seed) for seed in range(40)] for n in sizes]
errors = [np.sqrt(np.mean([(e.value - truth) ** 2 for e in run])) for run in runs]
widths = [np.mean([(e.high - e.low) / 2 for e in run]) for run in runs]
print(f"The error falls as n^{np.polyfit(np.log(sizes), np.log(errors), 1)[0]:.2f}")
by_n.loglog(sizes, errors, "o-", label="Root mean square error, 40 seeds")
by_n.loglog(sizes, widths, "s-", label="Half-width of the 95% interval")
by_n.loglog(sizes, errors[0] * np.sqrt(sizes[0] / sizes), "k:", label="Slope of plain Monte Carlo")
by_n.set(xlabel="n", title="Flood, 99% quantile under independence")
by_n.legend()

problem, quantity, counts = nonmonotone_problem(), wc.Quantile(0.05), [3, 5, 9, 17, 33, 65]
for n in (2**14, 2**19, 2**22):
    found = [
        wc.search(problem, quantity, method="grid", grid_size=count, n=n, seed=0).worst
        for count in counts
    ]
    value, low, high = np.array([(e.value, e.low, e.high) for e in found]).T
    by_grid.errorbar(counts, value, [value - low, high - value], marker="o", label=f"n = {n:,}")
greedy = wc.search(problem, quantity, n=2**22, seed=0).worst.value
by_grid.axhline(greedy, color="black", ls=":", label="Greedy search")
by_grid.set(xscale="log", xlabel="Values of tau", title="Non-monotone model, smallest 5% quantile")
by_grid.set_xticks(counts, map(str, counts))
by_grid.minorticks_off()
by_grid.legend()
save(figure, "convergence")
