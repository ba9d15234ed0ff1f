"""Each statement of a problem, beside what a joint law shows in the same measure."""

import numpy as np

from vines.samples import noise
from worstcase.joint import JointLaw
from worstcase.knowledge.forms import BlockIndependence
from worstcase.knowledge.readings import ObservedLaw, Reading, ScoreSample
from worstcase.problem.checked import CheckedProblem

__all__ = ["ScoreSample", "readings_of"]

_MOST_ROWS = 2**17
"""These read a rank correlation to about 0.003."""

_MOST_SCORES = 2**22
"""With many inputs the rows are fewer, so that the sample takes no more than 32 MB."""


def readings_of(problem: CheckedProblem, law: JointLaw | ScoreSample) -> tuple[Reading, ...]:
    """Return a reading for each statement, those that independence implies included.

    The model does not run. A law is read on a fixed sample, so the readings are repeatable.
    """
    statements = (*problem.statements, *problem.implied)
    if not statements:
        return ()
    if isinstance(law, ScoreSample):
        observed = ObservedLaw(problem.inputs, law)
    else:
        forms = (form for one in statements for form in one.forms)
        pairs = (p for form in forms if not isinstance(form, BlockIndependence) for p in form.pairs)
        observed = ObservedLaw(problem.inputs, _sample_of(law), law.as_vine, dict.fromkeys(pairs))
    return tuple(one.reading(observed) for one in statements)


def _sample_of(law: JointLaw) -> ScoreSample:
    """Return an importance sample, half of whose rows reach far into the tails."""
    dimension = law.dimension
    rows = min(_MOST_ROWS, 2 ** int(np.log2(_MOST_SCORES / dimension)))
    drawn = noise(dimension, range(dimension), rows, np.eye(dimension))
    return ScoreSample(law.scores(drawn.innovations), drawn.weights)
