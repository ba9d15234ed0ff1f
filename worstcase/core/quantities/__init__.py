"""What is asked of the model's output, one file for each quantity."""

# isort: skip_file
from worstcase.core.quantities.base import Quantity
from worstcase.core.quantities.integral import Integral
from worstcase.core.quantities.quantile import Quantile
from worstcase.core.quantities.shortfall import ExpectedShortfall
from worstcase.core.quantities.probability import Probability
from worstcase.core.quantities.mean import Mean

__all__ = ["ExpectedShortfall", "Integral", "Mean", "Probability", "Quantile", "Quantity"]
