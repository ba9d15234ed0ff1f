"""The flood's overflow under independence and under the worst vine."""

import matplotlib.pyplot as plt
import numpy as np
from common import Q99, flood_problem, save

import worstcase as wc
from models import flood

result = wc.search(flood_problem(), Q99, seed=0)
worst = result.sample(500_000, seed=0)
independent = np.random.default_rng(0).permuted(worst, axis=0)

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for x, estimate, label, colour in (
    (independent, result.independent, "Independent", "grey"),
    (worst, result.worst, "Worst vine", "firebrick"),
):
    ax.hist(flood.overflow(*x.T), 150, density=True, alpha=0.5, color=colour, label=label)
    ax.axvline(
        estimate.value, color=colour, ls="--", label=f"its 99% quantile, {estimate.value:.2f}"
    )
ax.set(xlabel="Overflow S (m)", ylabel="Density")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
save(figure, "flood_histogram")
