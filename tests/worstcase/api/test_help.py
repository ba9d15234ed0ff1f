"""help() explains every argument and the return value of all that is public."""

import inspect
import re

import pytest

import worstcase as wc
from worstcase.analyses.reliability.approximation import Approximation
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.api.nataf import Nataf
from worstcase.api.price import Price
from worstcase.api.rearrange import Rearrangement
from worstcase.api.transform import Transform
from worstcase.results.bounds import Bounds
from worstcase.results.design import Design
from worstcase.results.stress import Stress

MODULES = [wc, wc.copulas, wc.counts, wc.knowledge, wc.laws, wc.plots]
# Users receive these and never build them, so their constructors need no help.
RECEIVED = [wc.Result, Bounds, Stress, Design]
RECEIVED += [Approximation, Nataf, Price, Rearrangement, Sweep, Transform]


def public():
    for module in MODULES:
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.isfunction(found) or (inspect.isclass(found) and found not in RECEIVED):
                yield pytest.param(found, id=f"{module.__name__}.{name}")
    for kind in RECEIVED:
        for name in dir(kind):
            found = getattr(kind, name)
            if not name.startswith("_") and (inspect.isfunction(found) or inspect.ismethod(found)):
                yield pytest.param(found, id=f"{kind.__name__}.{name}")
    for kind in (wc.Tau, wc.Spearman, wc.Pearson, wc.UpperTail, wc.LowerTail, wc.JointTail):
        yield pytest.param(kind.estimate, id=f"{kind.__name__}.estimate")


@pytest.mark.parametrize("subject", list(public()))
def test_help_is_whole(subject):
    text = inspect.getdoc(subject) or ""
    assert text
    if subject is wc.WorstCaseError:
        return
    signature = inspect.signature(subject)
    explained = re.findall(r"^    \**(\w+): \S", text, re.MULTILINE)
    assert signature.parameters.keys() - {"self"} <= set(explained)
    if inspect.isroutine(subject) and signature.return_annotation not in (None, "None"):
        assert re.search(r"^Returns:\n    \S", text, re.MULTILINE)
