"""Joe pairs: theta in [1, 30], dependence in the upper tail.

With a = -theta log(1 - u) and q the logit of (1 - v)^theta,
-log h(v | u) = softplus(q) / theta + (1 - 1/theta) softplus(q + a).
"""

import numpy as np

from vines.base import Array
from vines.families.base import Family, Parameter, invert_tau
from vines.scales import from_loglog, log, log_expm1, softplus, to_loglog


class Joe(Family):
    name = "joe"
    reach = 0.936044375
    rotates = True

    def parameter(self, tau: float) -> float:
        return invert_tau(self.name, tau)

    def tails(self, parameter: float) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / parameter)

    def conditional_cdf(self, given: Array, value: Array, parameter: Parameter) -> Array:
        a = parameter * np.exp(to_loglog(-given))
        q = -log_expm1(parameter * np.exp(to_loglog(-value)))
        return from_loglog(log((softplus(q) + (parameter - 1) * softplus(q + a)) / parameter))

    def conditional_quantile(self, given: Array, level: Array, parameter: Parameter) -> Array:
        a = parameter * np.exp(to_loglog(-given))
        target = np.exp(to_loglog(level))
        weight = np.maximum(1 - 1 / parameter, 1e-16)
        # -log h is convex in q, so Newton's method descends to the root from an upper bound.
        q = np.minimum(log_expm1(target), log_expm1(target / weight) - a)
        for _ in range(50):
            first, second = softplus(q), softplus(q + a)
            residual = first / parameter + weight * second - target
            step = residual / (np.expm1(-first) / parameter + weight * np.expm1(-second))
            q += step
            if step.min() > -1e-6:
                break
        return -from_loglog(log(softplus(-q) / parameter))
