"""Each family at tau = 0.6: its density, and the joint density with standard normal margins."""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from scipy import stats

from vines import PairCopula
from vines.exchange import to_bicop
from vines.families import FAMILIES
from worstcase.core.text import copula_label


def draw(name, axis, margin, levels, label):
    figure, axes = plt.subplots(2, 4, figsize=(11.5, 5.6), layout="constrained")
    x, y = np.meshgrid(axis, axis)
    u = margin.cdf(np.column_stack([x.ravel(), y.ravel()]))
    for ax, family in zip(axes.flat, FAMILIES.values(), strict=True):
        density = to_bicop(PairCopula.from_tau(family, 0.6)).pdf(u).reshape(x.shape)
        filled = ax.contourf(x, y, density * margin.pdf(x) * margin.pdf(y), levels, extend="max")
        ax.set(title=copula_label(str(family), 0), aspect="equal")
    figure.colorbar(filled, ax=axes, label=label)
    save(figure, name)


draw(
    "copula_densities",
    np.linspace(0.005, 0.995, 150),
    stats.uniform(),
    np.arange(11) / 2,
    "Density",
)
draw("joint_densities", np.linspace(-3, 3, 150), stats.norm(), np.arange(11) * 0.03, "Density")
