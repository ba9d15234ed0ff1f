"""Problems with two or three failure modes. Each fails above 0, with a probability near 1e-4.

The emulator was developed on `TUNED_ON`. `UNSEEN` were first run when it was finished.
"""

import numpy as np
from scipy import stats

import worstcase as wc

NORMAL = stats.norm()
LOAD = stats.gumbel_r(1, 0.25)
lognormal = stats.lognorm


def along(x, first, last):
    """Return the sum of the inputs from `first` up to `last`, scaled to keep a variance of 1."""
    return x[:, first:last].sum(axis=1) / np.sqrt(last - first)


def largest(*modes):
    return np.max(modes, axis=0)


def two_planes(x):
    return largest(along(x, 0, 6) - 3.85, along(x, 6, 12) - 4)


def three_planes_on_shared_inputs(x):
    return largest(along(x, 0, 8) - 3.9, along(x, 4, 12) - 4, along(x, 7, 15) - 3.95)


def opposite_sides(x):
    return largest(along(x, 0, 10) - 3.8, -along(x, 0, 10) - 4 + 0.1 * x[:, 0] * x[:, 1])


def curved(x):
    bowl = along(x, 0, 6) + 0.1 * (x[:, 6] ** 2 + x[:, 7] ** 2) - 4.25
    dome = along(x, 7, 12) - 0.075 * (x[:, 0] - x[:, 1]) ** 2 - 3.8
    return largest(bowl, dome)


def smooth_maximum(x):
    return np.logaddexp(2 * (along(x, 0, 6) - 3.85), 2 * (along(x, 6, 12) - 4)) / 2


def hidden_at_the_median(x):
    return largest(along(x, 0, 7) - 4, 3 * (along(x, 7, 12) - 3.85))


def hidden_in_one_input(x):
    return largest(along(x, 0, 9) - 3.9, 0.2 * (np.exp(x[:, 9]) - 48))


def utilisations(x):
    bending = (x[:, 0] + x[:, 1]) / (x[:, 2] * x[:, 3] * x[:, 4] ** 2) / 6.2
    buckling = x[:, 0] * x[:, 5] ** 2 / (x[:, 6] * x[:, 4] ** 3) / 4.55
    bearing = x[:, 7] * x[:, 8] / (x[:, 9] * np.sqrt(x[:, 10])) / 4.85
    return largest(bending, buckling, bearing) - 1


def parallel_pair_in_series(x):
    return largest(np.minimum(along(x, 0, 5), along(x, 3, 8)) - 3, along(x, 8, 13) - 3.9)


def three_unlike_modes(x):
    product = along(x, 0, 4) + 0.25 * x[:, 4] * x[:, 0] - 4.5
    wavy = along(x, 4, 9) + 0.4 * np.sin(1.5 * x[:, 9]) - 4.1
    return largest(product, wavy, (x[:, 10:15].sum(axis=1) - 11.2) / 1.5)


def norm_of_three_modes(x):
    parts = np.array([x[:, k : k + 4].sum(axis=1) for k in (0, 4, 8)])
    return (parts**8).sum(axis=0) ** (1 / 8) - 7.65


def stress_or_deflection(x):
    stress = np.sqrt((x[:, :5] ** 2).sum(axis=1)) / 21.6
    return largest(stress, x[:, 5] * x[:, 6] ** 2 / (x[:, 7] * x[:, 8] ** 3 * x[:, 9]) / 4.7) - 1


def three_scales(x):
    return largest(0.5 * (along(x, 0, 5) - 4), along(x, 3, 10) - 3.95, 2 * (along(x, 9, 14) - 3.9))


def saturating_and_convex(x):
    return largest(2 * np.tanh((along(x, 0, 6) - 3.9) / 3), np.exp((along(x, 5, 11) - 3.9) / 2) - 1)


def jump_to_failure(x):
    return along(x, 0, 8) - 3.9 + 6 * (along(x, 8, 12) > 3.8)


def problem(model, margins):
    return wc.Problem(model, {f"x{k}": margin for k, margin in enumerate(margins)})


_STRUCTURE = [LOAD, LOAD, *map(lognormal, (0.1, 0.05, 0.05, 0.05, 0.1)), LOAD]
_STRUCTURE += [lognormal(0.15), stats.weibull_min(12), lognormal(0.1)]
_BEAM = [*[stats.gamma(4)] * 5, LOAD, *map(lognormal, (0.05, 0.1, 0.05, 0.05))]

TUNED_ON = {
    "two planes": problem(two_planes, [NORMAL] * 12),
    "three planes on shared inputs": problem(three_planes_on_shared_inputs, [NORMAL] * 15),
    "opposite sides": problem(opposite_sides, [NORMAL] * 10),
    "curved": problem(curved, [NORMAL] * 12),
    "smooth maximum": problem(smooth_maximum, [NORMAL] * 12),
    "hidden at the median": problem(hidden_at_the_median, [NORMAL] * 12),
    "hidden in one input": problem(hidden_in_one_input, [NORMAL] * 10),
    "utilisations": problem(utilisations, _STRUCTURE),
    "parallel pair in series": problem(parallel_pair_in_series, [NORMAL] * 13),
    "three unlike modes": problem(three_unlike_modes, [NORMAL] * 10 + [lognormal(0.4)] * 5),
}
UNSEEN = {
    "norm of three modes": problem(norm_of_three_modes, [lognormal(0.3)] * 12),
    "stress or deflection": problem(stress_or_deflection, _BEAM),
    "three scales": problem(three_scales, [NORMAL] * 14),
    "saturating and convex": problem(saturating_and_convex, [NORMAL] * 11),
    "jump to failure": problem(jump_to_failure, [NORMAL] * 12),
}
