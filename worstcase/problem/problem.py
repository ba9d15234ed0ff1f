"""`Problem`: a model with its inputs, checked once."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from vines import Pair, Vine
from worstcase.core.errors import WorstCaseError, suggestion
from worstcase.problem.knowledge.facts import read_known
from worstcase.problem.knowledge.matrix import ROUNDING
from worstcase.problem.knowledge.measures import Measure, Tau
from worstcase.problem.knowledge.order import read_ordered
from worstcase.problem.margins import as_margin
from worstcase.problem.model import Model
from worstcase.problem.program import Program

MAX_INPUTS = 500


class Problem:
    """A model and the law of each input, with the dependence between the inputs left open.

    Args:
        model: Takes an (n, d) array, columns in the order of `inputs`, and returns n values. If
            its parameters are named after inputs, it gets those columns by keyword.
            It may also be a `Program`, or `PastRuns`.
        inputs: From name to margin: a frozen SciPy law, a SciPy random variable, an OpenTURNS
            law, an object with `ppf`, a 1-D array of observations, or a constant.
        vectorized: False if the model takes one row at a time.
        pairs: The pairs of names that a search may link. Default: all pairs of random inputs.
            Pairs in `known` and `ordered` are always among them.
        known: From pair to one or a list of `Tau`, `Spearman`, `Pearson`, `UpperTail`, `LowerTail`
            and names of families. They bind the pair's unconditional dependence.
        ordered: Chains of names: [("a", "b", "c")] means a <= b <= c in every draw.

    Attributes:
        names: The inputs' names, in order.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        inputs: Mapping[str, Any],
        vectorized: bool = True,
        pairs: Iterable[Sequence[str]] | None = None,
        known: Mapping[Any, Any] | None = None,
        ordered: Iterable[Sequence[str]] | None = None,
    ) -> None:
        if not isinstance(inputs, Mapping):
            raise WorstCaseError(
                'inputs must be a dict from name to law, such as {"Q": stats.norm(10, 2)}; it is '
                f"of type {type(inputs).__name__}."
            )
        if len(inputs) > MAX_INPUTS:
            raise WorstCaseError(f"{len(inputs):,} inputs are past the limit of {MAX_INPUTS}.")
        for name in inputs:
            if not isinstance(name, str) or not name.strip():
                raise WorstCaseError(f"An input's name must be non-empty text, not {name!r}.")
        if not isinstance(vectorized, bool | np.bool_):
            raise WorstCaseError(f"vectorized must be True or False, not {vectorized!r}.")
        self.names = tuple(map(str, inputs))
        self._margins = tuple(as_margin(name, law) for name, law in inputs.items())
        random = [k for k, margin in enumerate(self._margins) if margin.is_random]
        if len(random) < 2:
            raise WorstCaseError(
                f"Dependence needs at least two random inputs, and this problem has {len(random)}. "
                "Constants do not count."
            )
        if isinstance(model, Program):
            model.check_names(self.names)
        self._model = Model(model, self.names, bool(vectorized) and not isinstance(model, Program))
        self._pairs = list(combinations(random, 2)) if pairs is None else self._read_pairs(pairs)
        self._orders, self._orderings = read_ordered(ordered or (), self.names, self._margins)
        self._learn({} if known is None else known)
        self._independence = Vine(len(self.names))
        for pair, ordering in self._orderings.items():
            self._independence = self._independence.link(pair, ordering.at(0))

    def _learn(self, known: Mapping[Any, Any]) -> None:
        if isinstance(known, Mapping):
            known = {pair: said for pair, said in known.items() if not self._is_idle(pair, said)}
        self._facts = read_known(known, self._read_pair, self.names, self._margins)
        for pair in self._facts.keys() & self._orderings:
            if (fact := self._facts[pair]).families or fact.binds_tails:
                raise WorstCaseError(
                    f"No family or tail coefficient can be stated {fact.between}: they are "
                    "ordered, which takes a copula of its own."
                )
        self._pairs = sorted({*self._pairs, *self._facts, *self._orderings})

    def _is_idle(self, pair: object, said: object) -> bool:
        """Whether all that is said is that a constant is uncorrelated, as a matrix's zeros do."""
        entries = said if isinstance(said, list | tuple) else [said]
        return (
            all(isinstance(m, Measure) and max(-m.low, m.high) <= ROUNDING for m in entries)
            and isinstance(pair, tuple)
            and len(pair) == len(set(pair) & set(self.names)) == 2
            and not all(self._margins[self.names.index(name)].is_random for name in pair)
        )

    def _with_nothing_known(self) -> "Problem":
        free = copy.copy(self)
        random = [k for k, margin in enumerate(self._margins) if margin.is_random]
        free._facts, free._pairs = {}, list(combinations(random, 2))
        return free

    def _with_independent(self, names: tuple[str, str]) -> "Problem":
        """This problem, if the pair were also known to be independent."""
        known = {fact.names: list[Any](fact.entries) for fact in self._facts.values()}
        for fact in self._facts.values():
            known[fact.names] += map(str, fact.families) if fact.names != names else []
        known[names] = [*known.get(names, []), Tau(0), "gaussian"]
        narrower = copy.copy(self)
        narrower._learn(known)
        return narrower

    def _read_pairs(self, pairs: Iterable[Sequence[str]]) -> list[Pair]:
        if isinstance(pairs, str) or not isinstance(pairs, Iterable):
            raise WorstCaseError(f'pairs must be a list such as [("a", "b")], not {pairs!r}.')
        found = sorted({self._read_pair(pair) for pair in pairs})
        if not found:
            raise WorstCaseError("pairs is empty. Name at least one pair, or leave it out for all.")
        return found

    def _read_pair(self, pair: Sequence[str]) -> Pair:
        names = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else []
        if len(names) != 2:
            raise WorstCaseError(
                f'A pair is two input names, such as {self.names[:2]}, not {pair!r}. "pairs" takes '
                "a list of them."
            )
        for name in names:
            if name not in self.names:
                raise WorstCaseError(
                    f'"{name}" in the pair {tuple(names)} is not an input. '
                    + suggestion(name, self.names)
                )
            if not self._margins[self.names.index(name)].is_random:
                raise WorstCaseError(
                    f'"{name}" in the pair {tuple(names)} is a constant, so it depends on nothing.'
                )
        a, b = sorted(map(self.names.index, names))
        if a == b:
            raise WorstCaseError(f'The pair {tuple(names)} links "{names[0]}" to itself.')
        return a, b

    def _name_pair(self, pair: Pair) -> tuple[str, str]:
        return self.names[pair[0]], self.names[pair[1]]

    def __repr__(self) -> str:
        return f"<Problem: inputs {', '.join(self.names)}; {len(self._pairs)} pairs may be linked>"
