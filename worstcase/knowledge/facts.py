"""`known`, read and checked against what any joint law can do, whatever its family."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from vines import Family, Pair, PairCopula, parse_family
from vines.correlation import conflict
from vines.measures import Quantiles, measure
from worstcase.errors import WorstCaseError, vine_errors
from worstcase.knowledge.measures import Measure, Pearson, Spearman, Tau
from worstcase.problem.describe import describe
from worstcase.problem.margins import Margin

NO_LAW = "No joint law can do this"


@dataclass
class Fact:
    """All that is known of one pair. Each measure appears once."""

    names: tuple[str, str]
    measures: dict[str, Measure] = field(default_factory=dict)
    families: list[Family] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def between(self) -> str:
        return 'between "{}" and "{}"'.format(*self.names)

    @property
    def binds_tails(self) -> bool:
        return any(kind.endswith("tail") for kind in self.measures)

    @property
    def stated(self) -> str:
        return " with ".join(map(str, self.measures.values()))

    def __str__(self) -> str:
        return f"{self.stated or 'any dependence'} {self.between}"


def read_known(
    known: Mapping[Any, Any],
    read_pair: Callable[[Any], Pair],
    names: Sequence[str],
    margins: Sequence[Margin],
) -> dict[Pair, Fact]:
    if not isinstance(known, Mapping):
        raise WorstCaseError('known must be a dict, such as {("a", "b"): wc.Tau(0, 0.5)}.')
    facts: dict[Pair, Fact] = {}
    for stated, entries in known.items():
        a, b = read_pair(stated)
        fact = facts.setdefault((a, b), Fact((names[a], names[b])))
        for entry in entries if isinstance(entries, list | tuple) and entries else [entries]:
            _add(fact, entry)
    for (a, b), fact in facts.items():
        _check_pair(fact, margins[a], margins[b])
    _check_together(facts, len(names))
    return facts


def pearson_range(names: Iterable[str], margins: tuple[Margin, Margin]) -> tuple[float, float]:
    """From perfect negative to perfect positive dependence."""
    z = np.linspace(-6, 6, 4801)
    for name, margin in zip(names, margins, strict=True):
        within_reach = np.sqrt(np.cov(margin(z), aweights=np.exp(-z * z / 2), ddof=0))
        if not describe(margin).sd <= 1.03 * within_reach:
            raise WorstCaseError(
                f'The tail of input "{name}" is too heavy for a Pearson correlation to be '
                "computed, or to exist. Use Tau or Spearman."
            )
    low, high = (_perfect(sign, margins) for sign in (-1, 1))
    return low, high


def check_pearson(stated: Measure, fact: Fact, low: float, high: float) -> None:
    if stated.high < low - 5e-4 or stated.low > high + 5e-4:
        raise WorstCaseError(
            f"{stated} {fact.between} cannot be reached with these margins; the attainable range "
            f"is [{low:.3g}, {high:.3g}]. {NO_LAW}. State a value in that range, or use Tau or "
            "Spearman."
        )


def listed(facts: Iterable[Fact]) -> str:
    return "; ".join(map(str, facts))


def _perfect(sign: int, margins: Quantiles) -> float:
    return measure("pearson", PairCopula.from_tau(parse_family("gaussian"), sign), margins)


def _add(fact: Fact, entry: object) -> None:
    if isinstance(entry, str):
        with vine_errors():
            fact.families.append(parse_family(entry))
    elif isinstance(entry, Measure):
        earlier = fact.measures.get(entry.key, entry)
        low, high = max(earlier.low, entry.low), min(earlier.high, entry.high)
        if low > high:
            raise WorstCaseError(f"{earlier} and {entry} are both stated {fact.between}. {NO_LAW}.")
        fact.measures[entry.key] = type(entry)(low, high)
        fact.notes += [entry._note] * bool(entry._note)
    else:
        raise WorstCaseError(
            f"What is known {fact.between} must name its measure, as in wc.Tau(0.5) or "
            f"wc.Pearson(0.2, 0.6), or be the name of a family; it is {entry!r}."
        )


def _check_pair(fact: Fact, *margins: Margin) -> None:
    tau, rho, pearson = (fact.measures.get(kind.key) for kind in (Tau, Spearman, Pearson))
    if pearson:
        check_pearson(pearson, fact, *pearson_range(fact.names, (margins[0], margins[1])))
    if tau and rho:
        low, high = -_most_spearman(-tau.low), _most_spearman(tau.high)
        if rho.high < low or rho.low > high:
            raise WorstCaseError(
                f"{tau} and {rho} {fact.between} contradict each other: that tau needs a rho in "
                f"[{low:.3g}, {high:.3g}]. {NO_LAW}."
            )
    for name, margin in zip(fact.names, margins, strict=True):
        values = margin(ndtri(np.linspace(0.005, 0.995, 100)))
        if (tau or rho) and np.unique(values, return_counts=True)[1].max() > 5:
            fact.notes.append(
                f'Input "{name}" has tied values. Rank correlations stated for it bind the copula, '
                "and those of a sample will differ."
            )


def _most_spearman(tau: float) -> float:
    """The bounds of Durbin and Stuart, and of Daniels."""
    return (1 + 2 * tau - tau * tau) / 2 if tau >= 0 else (1 + 3 * tau) / 2


def _check_together(facts: dict[Pair, Fact], dimension: int) -> None:
    # Each of the three is a correlation of something, so its matrix is positive semi-definite.
    for kind in (Tau, Spearman, Pearson):
        stated = {p: m for p, fact in facts.items() if (m := fact.measures.get(kind.key))}
        if len(stated) < 3:
            continue
        clash = conflict(dimension, {pair: (m.low, m.high) for pair, m in stated.items()})
        if kind is Tau and not clash:
            # Round a single cycle, any law's taus are those of some Gaussian copula.
            sines = {
                p: tuple(np.sin(np.pi / 2 * np.array([m.low, m.high]))) for p, m in stated.items()
            }
            clash = conflict(dimension, sines)
            clash *= set(Counter(k for pair in clash for k in pair).values()) == {2}
        if clash:
            claims = "; ".join(f"{stated[pair]} {facts[pair].between}" for pair in clash)
            raise WorstCaseError(
                f"These cannot all hold: {claims}. {NO_LAW}. Weaken one, or give it a range."
            )
