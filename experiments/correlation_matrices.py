"""The valid 3 x 3 correlation matrices, and a regular grid of Gaussian vines that fills them."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from common import save

from vines import FamilyPath, Vine, kendall_matrix, parse_family

cube = np.random.default_rng(0).uniform(-1, 1, (3, 20_000))
valid = 1 + 2 * cube.prod(axis=0) - (cube**2).sum(axis=0) >= 0
print(f"{valid.mean():.1%} of the cube is valid; the exact share is {np.pi**2 / 16:.1%}")

gaussian, points = FamilyPath(parse_family("gaussian")), []
for taus in product(np.linspace(-1, 1, 13), repeat=3):
    vine = Vine(3)
    for pair, tau in zip([(0, 1), (0, 2), (1, 2)], taus, strict=True):
        vine = vine.link(pair, gaussian.at(tau))
    points.append(np.sin(np.pi / 2 * kendall_matrix(vine)[np.triu_indices(3, 1)]))

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), subplot_kw={"projection": "3d"})
titles = "Positive semi-definite matrices", "A grid of vines: every point is valid"
for ax, cloud, title in zip(axes, (cube[:, valid], np.transpose(points)), titles, strict=True):
    ax.scatter(*cloud, c=cloud[2], s=3)
    ax.set(title=title, xlabel="r12", ylabel="r13", zlabel="r23")
    ax.locator_params(nbins=4)
    ax.view_init(18, -35)
save(figure, "correlation_matrices")
