"""Each statement of a problem, beside what a joint law shows in the same measure."""

from worstcase.joint import JointLaw
from worstcase.knowledge.forms import BlockIndependence
from worstcase.knowledge.readings import ObservedLaw, Reading, ScoreSample, sample_of
from worstcase.problem.checked import CheckedProblem

__all__ = ["ScoreSample", "readings_of"]

_MOST_DRAWN_EXACTLY = 32
"""A larger law is drawn to three digits, if exact draws are slow: 10 s for a vine of 100."""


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
        drawn = law.rough if law.is_slow and law.dimension > _MOST_DRAWN_EXACTLY else law
        observed = ObservedLaw(problem.inputs, sample_of(drawn), law.as_vine, dict.fromkeys(pairs))
    return tuple(one.reading(observed) for one in statements)
