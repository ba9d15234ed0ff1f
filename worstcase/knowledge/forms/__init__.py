"""The few forms that every statement reduces to. An analysis sees these, and never a statement."""

from worstcase.knowledge.forms.base import Form, Violation, between
from worstcase.knowledge.forms.envelope import CopulaEnd, CopulaEnvelope, EnvelopeEnd
from worstcase.knowledge.forms.moments import (
    Concordance,
    Function,
    Moment,
    ProductTerm,
    StatisticRange,
    TailIndicator,
    TailLimit,
)
from worstcase.knowledge.forms.monotonicity import StochasticMonotonicity
from worstcase.knowledge.forms.structure import (
    AlmostSureOrder,
    BlockIndependence,
    FamilyChoice,
    FixedCopula,
)

__all__ = [
    "AlmostSureOrder",
    "BlockIndependence",
    "Concordance",
    "CopulaEnd",
    "CopulaEnvelope",
    "EnvelopeEnd",
    "FamilyChoice",
    "FixedCopula",
    "Form",
    "Function",
    "Moment",
    "ProductTerm",
    "StatisticRange",
    "StochasticMonotonicity",
    "TailIndicator",
    "TailLimit",
    "Violation",
    "between",
]
