"""The plainest factor copula that meets the statements: a Gaussian one, wherever there is one."""

from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.portfolio.buckets import MAX_BUCKETS, partition
from worstcase.analyses.portfolio.calibration import TOLERANCE, CalibratedFactors, FactorCalibration
from worstcase.analyses.portfolio.links import LinkFamily, LinkPath
from worstcase.analyses.portfolio.roles import Roles
from worstcase.core.errors import WorstCaseError
from worstcase.margins.inputs import Inputs

_MULTIPLES = 0.25, 0.5, 0.75, 0.9, 1.0
"""The shares of each bucket's own correlation that its link is given in turn, the weakest first."""


def factor_baseline(
    inputs: Inputs, roles: Roles, paths: Sequence[LinkPath]
) -> CalibratedFactors | None:
    """Return the Gaussian law nearest to independence, or else the first links that fit.

    No Gaussian copula gives one Pearson correlation to many obligors of unlike ratings.
    """
    buckets = partition(inputs, roles.others, roles.forms, roles.blocks)
    if buckets is None:
        raise WorstCaseError(
            f"The statements cut these inputs into more than {MAX_BUCKETS} buckets, which is a "
            "search's limit. Inputs share a bucket if they are in the same sets and independent "
            "block, and the measures cannot tell their laws apart: for Pearson, if they differ "
            "only in their units. Round the default probabilities to a few grades, or give more "
            "inputs one shape."
        )
    independent = np.zeros((len(buckets),) * 2)
    gaussian = FactorCalibration(buckets, (None,) * len(buckets))
    if found := gaussian.nearest(independent, TOLERANCE):
        return found
    correlations = gaussian.clipped(independent)
    direction = np.linalg.eigh(correlations)[1][:, -1]
    weights = buckets.sizes * direction * (-1 if direction.sum() < 0 else 1)
    for path in paths:
        family = LinkFamily(path, buckets, correlations, weights)
        for multiple in _MULTIPLES:
            if found := family.calibration(multiple * family.starts[-1]).nearest(independent):
                return found
    return None


def split_by_signs(
    baseline: CalibratedFactors, inputs: Inputs, roles: Roles, signs: Array
) -> CalibratedFactors:
    """Return the same law on buckets whose inputs also share their `signs`."""
    buckets = partition(inputs, roles.others, roles.forms, roles.blocks, signs)
    assert buckets
    old = {k: number for number, own in enumerate(baseline.buckets.members) for k in own}
    parents = [old[members[0]] for members in buckets.members]
    calibration = FactorCalibration(buckets, tuple(baseline.links[parent] for parent in parents))
    correlations = baseline.correlations[np.ix_(parents, parents)]
    return calibration.nearest(correlations, TOLERANCE) or baseline
