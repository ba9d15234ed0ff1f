"""What a design is asked: the cost to minimise, the requirements, and the set of laws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from vines import Array
from worstcase.analyses.design.variables import DesignSpace
from worstcase.analyses.failures import with_failure_rule
from worstcase.analyses.options import read_sense, sign_of
from worstcase.analyses.vine.scoring.sample_sizes import MIN_TAIL
from worstcase.core.criterion import ANY, INDEPENDENCE, REFERENCE, VINE
from worstcase.core.errors import (
    ModelError,
    WorstCaseError,
    about,
    quoted,
    quoted_few,
    real_number,
    require,
    suggestion,
)
from worstcase.core.quantities import Quantile, Quantity
from worstcase.core.signals import comes_from_a_handler
from worstcase.model.function import Model
from worstcase.model.outputs import read_output
from worstcase.model.signature import parameter_names, read_signature
from worstcase.problem.checked import CheckedProblem

LawSet = str | float
"""A set of laws: one of the three names, or a radius about the reference."""

_FIRST_LEVEL = 0.01
"""A probability that is minimised is first taken to be this."""

_OPTIONS = "output", "sense"

_NO_NOISE = (
    "A design compares its candidates on common random numbers, so make the noise inputs of the "
    "problem."
)


@dataclass(frozen=True)
class DesignQuantity:
    """A quantity of one output. It is a requirement if it has an acceptable value.

    Attributes:
        sense: "max" if a large value is the bad one, and else "min".
        output: The output's name, or nothing if the model's only one has none.
    """

    quantity: Quantity
    sense: str
    output: str

    @property
    def sign(self) -> int:
        return sign_of(self.sense)

    @property
    def acceptable_severity(self) -> float:
        """A requirement's acceptable value, signed so that more is worse."""
        assert self.quantity.acceptable is not None
        return self.sign * self.quantity.acceptable

    def as_quantile(self, probability: float) -> DesignQuantity:
        """Return a probability as the quantile that meets its threshold at this `probability`.

        The quantile keeps moving with the design where the event is certain or impossible. Any
        other quantity is returned as it is.
        """
        event = self.quantity
        if not event.is_probability:
            return self
        threshold = None if event.acceptable is None else event.threshold
        alpha = probability if event.in_lower_tail else 1 - probability
        level = Quantile(alpha, acceptable=threshold)
        return DesignQuantity(level, "max" if self.sign * event.side > 0 else "min", self.output)


@dataclass(frozen=True)
class DesignQuestion:
    """The arguments of `design`, checked.

    Attributes:
        problem: The user's problem, with today's design.
        cost: The cost of a design, or None if the worst value of the first quantity is its cost.
        cost_label: What a sentence calls a `cost`.
        quantities: Any that is minimised, and then the requirements.
        models: By the name of each output that they ask about, the model for it.
    """

    problem: CheckedProblem
    space: DesignSpace
    cost: Callable[[Array], float] | None
    cost_label: str
    quantities: tuple[DesignQuantity, ...]
    models: Mapping[str, Model]

    @property
    def requirements(self) -> range:
        """The places of the requirements among the `quantities`."""
        return range(0 if self.cost else 1, len(self.quantities))

    def as_quantiles(self) -> list[DesignQuantity]:
        """Return the quantities, with each probability as the quantile that first steers it."""
        return [one.as_quantile(one.quantity.acceptable or _FIRST_LEVEL) for one in self.quantities]

    def problem_at(self, design: Array, asked: DesignQuantity) -> CheckedProblem:
        """Return the problem with this design, for the output that is `asked` about."""
        inputs = self.space.held_at(self.problem.inputs, design)
        problem = replace(self.problem, inputs=inputs, model=self.models[asked.output])
        # Whether runs may be skipped was checked when the design was planned.
        return with_failure_rule(problem, asked.quantity, asked.sense, is_emulated=True)


def read_design_question(
    problem: CheckedProblem, space: DesignSpace, minimize: object, required: object
) -> DesignQuestion:
    """Check `minimize` and `require`. The model does not run."""
    is_one_pair = isinstance(required, tuple) and any(isinstance(one, Real) for one in required)
    if is_one_pair or isinstance(required, str | Mapping) or not isinstance(required, Iterable):
        raise WorstCaseError(
            f"require must be a list such as [(wc.Probability(above=0), 1e-4)], not {required!r}."
        )
    quantities = []
    for number, entry in enumerate(required, 1):
        with about(f"Requirement {number}"):
            quantities.append(_requirement(problem, entry))
    cost = None
    label = ""
    if isinstance(minimize, Quantity | tuple):
        with about("minimize"):
            quantities[:0] = _minimised(problem, minimize)
    else:
        cost, label = _read_cost(space, minimize)
        require(
            bool(quantities),
            f"Nothing is required, so the least {label} does not depend on the model. Give "
            "require=[(quantity, acceptable value)], or minimise a quantity.",
        )
    outputs = tuple(dict.fromkeys(one.output for one in quantities))
    require(
        len(outputs) == 1 or all(outputs),
        "Where one quantity names its output, all must, unless the problem names one for the rest.",
    )
    problem = problem.without_noise(_NO_NOISE)
    models = {"": problem.model}
    if all(outputs):
        models = {name: problem.with_outputs((name,), outputs).model for name in outputs}
        problem = problem.with_outputs(outputs, outputs)
    return DesignQuestion(problem, space, cost, label, tuple(quantities), models)


def _requirement(problem: CheckedProblem, entry: object) -> DesignQuantity:
    quantity, values, options = _unpacked(entry)
    require(len(values) < 2, f"it must be (quantity, acceptable value), not {entry!r}.")
    if values:
        acceptable = real_number("The acceptable value", values[0])
        require(
            quantity.acceptable in (None, acceptable),
            f"it has two acceptable values, {quantity.acceptable} and {acceptable}.",
        )
        quantity = replace(quantity, acceptable=acceptable)
    share = quantity.acceptable
    if share is None:
        raise WorstCaseError(f"the {quantity} has no acceptable value.")
    require(
        not quantity.is_probability or MIN_TAIL <= share <= 1 - MIN_TAIL,
        f"an acceptable probability must be at least {MIN_TAIL:g} from 0 and 1, not {share:g}.",
    )
    return _of_an_output(problem, quantity, options)


def _minimised(problem: CheckedProblem, entry: object) -> list[DesignQuantity]:
    """Return the quantity to minimise, and again as a requirement if it has an acceptable value."""
    quantity, values, options = _unpacked(entry)
    require(not values, f'it must be a quantity, or (quantity, {{"output": name}}), not {entry!r}.')
    asked = _of_an_output(problem, quantity, options)
    require(
        asked.sense == "max",
        f"a low {quantity} is the bad one, so its least value is not the best. To make it as high "
        "as can be, let the model return the loss, which is minus this output.",
    )
    if quantity.acceptable is None:
        return [asked]
    plain = replace(quantity, acceptable=None)
    return [replace(asked, quantity=plain), _requirement(problem, entry)]


def _unpacked(entry: object) -> tuple[Quantity, list[object], Mapping[str, Any]]:
    """Return an entry's quantity, the values after it, and the dict of options at its end."""
    parts = list(entry) if isinstance(entry, tuple | list) else [entry]
    options: Any = parts.pop() if len(parts) > 1 and isinstance(parts[-1], Mapping) else {}
    if not parts or not isinstance(parts[0], Quantity):
        raise WorstCaseError(
            f"it must begin with a quantity, as in (wc.Probability(above=0), 1e-4), not {entry!r}."
        )
    for key in options.keys() - _OPTIONS:
        raise WorstCaseError(f'"{key}" is not an option. {suggestion(key, _OPTIONS)}')
    return parts[0], parts[1:], options


def _of_an_output(
    problem: CheckedProblem, quantity: Quantity, options: Mapping[str, Any]
) -> DesignQuantity:
    name = options.get("output")
    output = problem.labels.output if name is None else read_output(name, problem.inputs.names)
    return DesignQuantity(quantity, read_sense(quantity, options.get("sense")), output)


def _read_cost(space: DesignSpace, minimize: object) -> tuple[Callable[[Array], float], str]:
    """Return the cost as a function of a design, and its name."""
    if isinstance(minimize, str):
        require(
            minimize in space.names,
            f'minimize: "{minimize}" is not a variable. {suggestion(minimize, space.names)}',
        )
        place = space.names.index(minimize)
        return lambda design: float(design[place]), minimize
    if not callable(minimize) or isinstance(minimize, type):
        raise WorstCaseError(
            "minimize must be a variable's name, a function of the variables, or a quantity such "
            f"as wc.Mean(), not {minimize!r}."
        )
    try:
        signature = read_signature(minimize, space.names, "minimize")
    except WorstCaseError:
        raise WorstCaseError(
            f"minimize must be a function of the variables alone, {quoted_few(space.names)}: by "
            f"name, or as one array. Its parameters are {quoted(parameter_names(minimize))}."
        ) from None

    def cost(design: Array) -> float:
        named = space.named(design)
        try:
            if signature.keywords:
                value = signature.by_name(minimize, **{k: named[k] for k in signature.keywords})
            else:
                value = minimize(design.copy())
        except Exception as error:
            if comes_from_a_handler(error):
                raise
            raise ModelError(f"The cost raised {error!r} at {named}.") from error
        return real_number(f"The cost at {named}", getattr(value, "tolist", lambda: value)())

    cost(space.low)
    return cost, "cost"


def read_rung(name: str, given: object) -> LawSet:
    if isinstance(given, Real) and not isinstance(given, bool):
        radius = real_number(name, given)
        require(radius >= 0, f"{name}: a radius cannot be negative, as {radius:g} is.")
        return radius
    if isinstance(given, str) and given == INDEPENDENCE:
        raise WorstCaseError(
            f'{name}: write "reference", which is independence where the problem has no reference.'
        )
    if not isinstance(given, str) or given not in (REFERENCE, VINE, ANY):
        raise WorstCaseError(
            f'{name} must be "reference", a radius, "vine" or "any", not {given!r}.'
        )
    return given


def rung_name(rung: LawSet) -> str:
    return rung if isinstance(rung, str) else f"{rung:g}"
