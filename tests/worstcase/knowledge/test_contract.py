"""Every kind of statement under every analysis.

The law returned obeys the statement, as SciPy, NumPy or pyvinecopulib measure it on the law's own
sample, or else the answer names the statement as relaxed or unused, with the true reason.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats

import worstcase as wc
from vines.measures import Kendall
from vines.variates import Variate
from worstcase.analyses.bounds import knowledge as any_law
from worstcase.api.problem import checked
from worstcase.knowledge.forms import Moment, ProductTerm
from worstcase.knowledge.measures import Measure
from worstcase.knowledge.measures.correlation import CorrelationMeasure, ProductMomentCorrelation
from worstcase.knowledge.statement import Statement

AB = "a", "b"
Q90 = wc.Quantile(0.9)
ROWS = 100_000


class Blomqvist(ProductMomentCorrelation):
    """The correlation of the sides of their medians on which two inputs lie."""

    key = "blomqvist"
    title = "Blomqvist's beta"
    jumps = (0.0,)
    side = Variate(lambda z: np.where(z > 0, 1.0, -1.0), -6, 6)

    def variates(self, names, margins):
        return self.side, self.side

    @staticmethod
    def of_sample(x, y):
        return np.mean(np.sign((x - np.median(x)) * (y - np.median(y))))


class Opaque(CorrelationMeasure):
    """Kendall's tau, as a measure that gives no form but its statistic."""

    key = "opaque"
    title = "an opaque measure"
    of_sample = staticmethod(wc.Tau.of_sample)

    def statistic(self, names, margins):
        return Kendall()


@dataclass(frozen=True)
class Covariances:
    """An entry of `known`: the covariances of some standard normal inputs add up to this range."""

    low: float
    high: float


class SummedCovariances(Statement):
    """A statement about any number of inputs, which is one moment."""

    key = "covariances"

    def __init__(self, inputs, entry):
        self.inputs = inputs
        self.entry = entry

    @classmethod
    def accepts(cls, key, entry):
        return isinstance(entry, Covariances)

    @classmethod
    def read(cls, key, entry, inputs):
        return cls(tuple(map(inputs.names.index, key)), entry)

    def reduce(self):
        pairs = [(a, b) for a in self.inputs for b in self.inputs if a < b]
        terms = tuple(ProductTerm(pair, np.positive, np.positive, 2.0) for pair in pairs)
        yield Moment(str(self), self.entry.low, self.entry.high, terms)

    def record(self):
        return self.entry

    def __str__(self):
        return f"the covariances of {len(self.inputs)} inputs"


NEW_KINDS = {Blomqvist: Measure, Opaque: Measure, SummedCovariances: Statement}
for kind, interface in NEW_KINDS.items():
    del interface.kinds[kind.key]  # they are registered for this file's tests only


@pytest.fixture(autouse=True)
def _register_the_new_kinds(monkeypatch):
    for kind, interface in NEW_KINDS.items():
        monkeypatch.setitem(interface.kinds, kind.key, kind)


def tau(x):
    return stats.kendalltau(x[:, 0], x[:, 1]).statistic


def both_beyond(x, level):
    return np.mean((x[:, :2] > stats.norm.ppf(level)).all(axis=1)) / (1 - level)


def covariances(x):
    return np.cov(x.T).sum() - x.shape[1]


def is_clayton(x):
    controls = pv.FitControlsBicop(family_set=pv.families.one_par)
    fitted = pv.Bicop.from_data(stats.norm.cdf(x[:3000, :2]), controls=controls)
    return float(fitted.family == pv.families.clayton)


GUMBEL = pv.Bicop(family=pv.families.gumbel, parameters=np.array([[1.5]]))
FRANK = pv.Bicop(family=pv.families.frank)
FRANK.parameters = FRANK.tau_to_parameters(-0.2)


def distance_from(copula, size=np.abs):
    """Return the function for a sample's largest distance from the copula's cdf, on a grid."""
    grid = np.array([(u, v) for u in np.arange(1, 10) / 10 for v in np.arange(1, 10) / 10])

    def distance(x):
        cdf = [np.mean((x[:, :2] <= point).all(axis=1)) for point in stats.norm.ppf(grid)]
        return size(cdf - copula.cdf(grid)).max()

    return distance


def largest_rise(x):
    """Return the most by which a later fifth of one input makes the other likelier to be high."""
    fifths = (5 * stats.norm.cdf(x[:, :2])).astype(int).clip(0, 4)
    table = stats.contingency.crosstab(*fifths.T).count * 5 / len(x)
    above = [one[:, ::-1].cumsum(axis=1) for one in (table, table.T)]
    return max((one - np.minimum.accumulate(one)).max() for one in above)


def link_to_the_others(x):
    """Return how far the first input is from independent of the others, and of what they make."""
    a, b, c = x.T
    others = [stats.norm.ppf(stats.rankdata(y) / (len(y) + 1)) for y in (b, c, b + c, b * c)]
    return max(distance_from(pv.Bicop())(np.column_stack([a, y])) for y in others)


@dataclass
class Case:
    """Something stated of normal inputs, which the worst law with nothing known would break."""

    options: dict
    measured: Callable
    allowed: tuple[float, float]
    tolerance: float = 0.02
    """A stress may miss by 0.01, and the sample adds about as much."""
    unused: dict[str, str] = field(default_factory=dict)
    """By analysis, the code of the reason."""
    relaxed: dict[str, str] = field(default_factory=dict)
    names: str = "ab"
    is_discrete: bool = False
    """Whether each input takes only the middles of its tenths, which makes a programme small."""

    def problem(self, model=lambda x: x.sum(axis=1)):
        tenths = stats.norm.ppf(np.arange(0.05, 1, 0.1))
        laws = dict.fromkeys(self.names, tenths if self.is_discrete else stats.norm())
        laws |= {"b": stats.norm(0.5)} if "ordered" in self.options else {}
        return wc.Problem(model, laws, **self.options)


def of_measure(measure, measured, **options):
    return Case({"known": {AB: measure}}, measured, (measure.low, measure.high), **options)


def outside_vines(code):
    return {"bounds": code, "stress": code}


ON_CLASSES = {"stress": "copula_held_on_classes"}
LIMITS = {"unused": outside_vines("tail_coefficient_is_a_limit"), "tolerance": 0.07}

CASES = {
    "tau": of_measure(wc.Tau(-0.4, -0.2), tau),
    "spearman": of_measure(wc.Spearman(-0.5, -0.3), lambda x: stats.spearmanr(x).statistic),
    "pearson": of_measure(wc.Pearson(-0.5, -0.3), lambda x: np.corrcoef(x.T)[0, 1]),
    "upper_tail": of_measure(wc.UpperTail(0.4, 0.5), lambda x: both_beyond(x, 0.99), **LIMITS),
    "lower_tail": of_measure(wc.LowerTail(0.4, 0.5), lambda x: both_beyond(-x, 0.99), **LIMITS),
    "joint_tail": of_measure(wc.JointTail(0, 0.1, level=0.8), lambda x: both_beyond(x, 0.8)),
    "blomqvist": of_measure(Blomqvist(-0.6, -0.4), lambda x: np.sign(x.prod(axis=1)).mean()),
    "opaque": of_measure(
        Opaque(-0.4, -0.2), tau, unused=outside_vines("measure_has_no_moment_form")
    ),
    "free family": Case(
        {"known": {AB: [wc.Tau(0.2, 0.4), "clayton"]}},
        is_clayton,
        (1, 1),
        unused=outside_vines("family_has_free_parameter"),
    ),
    "fixed family": Case(
        {"known": {AB: [wc.Tau(-0.2), "frank"]}},
        distance_from(FRANK),
        (0, 0),
        tolerance=0.01,
        relaxed=ON_CLASSES,
    ),
    "group": Case(
        {"known": {AB: GUMBEL}},
        distance_from(GUMBEL),
        (0, 0),
        tolerance=0.01,
        relaxed=ON_CLASSES,
        names="abc",
    ),
    "envelope": Case(
        {"known": {AB: wc.Between(None, FRANK)}},
        distance_from(FRANK, np.positive),
        (-1, 0),
        tolerance=0.01,
    ),
    "independent pair": Case(
        {"known": {AB: "independent"}},
        distance_from(pv.Bicop()),
        (0, 0),
        tolerance=0.01,
        is_discrete=True,
    ),
    "monotone": Case({"known": {AB: wc.Decreasing()}}, largest_rise, (0, 0), is_discrete=True),
    "blocks": Case({"independent": ["a"]}, link_to_the_others, (0, 0), tolerance=0.01, names="abc"),
    "order": Case({"ordered": [AB]}, lambda x: np.mean(x[:, 0] > x[:, 1]), (0, 0), tolerance=0),
    "set": Case(
        {"known": {("a", "b", "c"): wc.Pearson(-0.3, -0.1)}},
        lambda x: np.corrcoef(x.T)[np.triu_indices(3, 1)].max(),
        (-0.3, -0.1),
        names="abc",
    ),
    "sd": Case(
        {"totals": {"ab": AB}, "known": {"ab": wc.Sd(1.1, 1.3)}},
        lambda x: x.sum(axis=1).std(),
        (1.1, 1.3),
    ),
    "totals": Case(
        {"totals": {"ab": AB}, "known": {("ab", "c"): wc.Pearson(-0.3, -0.1)}},
        lambda x: np.corrcoef(x[:, :2].sum(axis=1), x[:, 2])[0, 1],
        (-0.3, -0.1),
        names="abc",
    ),
    "one product": Case(
        {"known": {AB: Covariances(-1, -0.6)}},
        covariances,
        (-1, -0.6),
        tolerance=0.04,
        unused={"search": "form_not_accepted"},
    ),
    "several products": Case(
        {"known": {("a", "b", "c"): Covariances(-1, 0)}},
        covariances,
        (-1, 0),
        unused={"search": "form_not_accepted", **outside_vines("moment_has_several_terms")},
        names="abc",
    ),
}


class Outcome(NamedTuple):
    sample: np.ndarray
    unused: list
    warnings: tuple


def search(problem):
    found = wc.search(problem, Q90, n=2**12, families=["gaussian", "gumbel"], seed=0)
    unused = [one for one in found.diagnostics if one.data.get("fidelity") == "unused"]
    return Outcome(found.sample(ROWS, seed=1), unused, found.diagnostics)


def bounds(problem):
    found = wc.bounds(problem, Q90, constrained=True, budget=150_000, seed=0)
    return Outcome(found.sample(ROWS, seed=1), found.unused, found.diagnostics)


def stress(problem):
    budget = 90_000 if len(checked(problem).independent_blocks) == 1 else 120_000
    found = wc.stress(problem, Q90, radii=[0.3], n=2**14, budget=budget, seed=0)
    return Outcome(found.sample(ROWS, 0.3, seed=1), found.unused, found.diagnostics)


@pytest.mark.parametrize("analysis", [search, bounds, stress])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_law_obeys_the_statement_or_the_answer_says_why_not(case, analysis):
    found = analysis(case.problem())
    if code := case.unused.get(analysis.__name__):
        (reason,) = found.unused
        assert (reason.code, reason.data["inputs"]) == (code, [list(case.names)])
        return
    assert not found.unused
    if code := case.relaxed.get(analysis.__name__):
        assert code in [one.code for one in found.warnings]
    low, high = case.allowed
    assert low - case.tolerance <= case.measured(found.sample) <= high + case.tolerance


def test_a_vine_that_ignores_a_statement_is_kept_off_the_constrained_rung():
    problem = CASES["one product"].problem()
    # A comonotone pair has a larger shortfall than any with a negative covariance.
    found = wc.search(
        problem, wc.ExpectedShortfall(0.5), bounds=True, n=2**13, budget=600_000, seed=0
    )
    assert found.ladder.constrained.limit < found.worst.low
    assert "limit_refuted" not in [one.code for one in found.diagnostics]
    assert "vine found that obeys" not in str(found)


def test_every_kind_has_a_case():
    statements = [one for case in CASES.values() for one in checked(case.problem()).statements]
    assert {one.key for one in statements} == Statement.kinds.keys()
    assert {one.measure.key for one in statements if one.key == "measure"} == Measure.kinds.keys()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_reference_that_breaks_the_statement_is_named(case):
    rho = np.full((len(case.names),) * 2, 0.3) + 0.7 * np.eye(len(case.names))
    reference = wc.copulas.gaussian(rho, list(case.names))
    case = Case(case.options | {"reference": reference}, case.measured, (0, 0), names=case.names)
    with pytest.raises((UserWarning, wc.WorstCaseError), match="reference"):
        wc.evaluate(case.problem(), Q90, n=2**12, seed=0)


def test_a_new_measure_gives_the_closed_form_and_is_saved(tmp_path):
    problem = of_measure(Blomqvist(0.2, 0.4), None).problem()
    result = wc.search(problem, Q90, families=["gaussian"], n=2**14, seed=0)
    # For a Gaussian pair, beta is 2 / pi times the arcsine of the correlation.
    for found, beta in ((result.baseline, 0.2), (result.worst, 0.4)):
        sd = np.sqrt(2 + 2 * np.sin(np.pi / 2 * beta))
        assert found.value == pytest.approx(stats.norm.ppf(0.9) * sd, abs=0.02)
    result.save(tmp_path / "result.json")
    assert wc.load(tmp_path / "result.json").known[0].measures == [Blomqvist(0.2, 0.4)]


def test_a_beta_of_one_is_not_taken_for_perfect_dependence():
    # The top tenth is then as free as with nothing known, where Makarov's bound is attained.
    problem = of_measure(Blomqvist(1), None).problem()
    found = wc.bounds(problem, Q90, constrained=True, budget=150_000, seed=0)
    assert found.limit == pytest.approx(2 * stats.norm.ppf(0.95), abs=0.01)


def test_a_family_that_cannot_have_the_measure_is_not_called_free():
    problem = Case({"known": {AB: [wc.UpperTail(0.5), "gaussian"]}}, None, (0, 0)).problem()
    reasons = [one.code for one in any_law.read_knowledge(checked(problem)).unused]
    assert reasons == ["family_misses_measures", "tail_coefficient_is_a_limit"]


def test_reading_the_knowledge_calibrates_no_vine(monkeypatch):
    monkeypatch.setattr(any_law, "baseline", lambda *_: pytest.fail("a vine was calibrated"))
    matrix = dict.fromkeys([AB, ("a", "c"), ("b", "c")], wc.Spearman(0.2, 0.5))
    cases = [CASES[name] for name in ("tau", "joint_tail", "fixed family", "group", "order")]
    for case in [*cases, Case({"known": matrix}, None, (0, 0), names="abc")]:
        assert not any_law.read_knowledge(checked(case.problem())).is_empty


@pytest.mark.parametrize("analysis", [bounds, stress])
def test_what_no_law_meets_is_refused_before_the_model_runs(analysis):
    together = wc.JointTail(0.9, 1, level=0.9)
    known = {AB: together, ("a", "c"): together, ("b", "c"): wc.JointTail(0, 0.5, level=0.9)}
    case = Case({"known": known}, None, (0, 0), names="abc")
    with pytest.raises(wc.WorstCaseError, match="No joint law was found that meets all of these"):
        analysis(case.problem(lambda x: pytest.fail("the model ran")))
