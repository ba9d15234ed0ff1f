"""The few forms that every statement reduces to. An analysis sees these, and never a statement."""

from worstcase.knowledge.forms.base import Form, SampledForm, Violation, between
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
from worstcase.knowledge.forms.sets import SetRange
from worstcase.knowledge.forms.structure import (
    AlmostSureOrder,
    BlockIndependence,
    FamilyChoice,
    FixedCopula,
)
from worstcase.knowledge.forms.totals import TotalSdRange, TotalsRelation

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
    "SampledForm",
    "SetRange",
    "StatisticRange",
    "StochasticMonotonicity",
    "TailIndicator",
    "TailLimit",
    "TotalSdRange",
    "TotalsRelation",
    "Violation",
    "between",
]
