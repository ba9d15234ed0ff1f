"""An entry of [inputs] as a margin."""

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from worstcase import laws
from worstcase.core.errors import WorstCaseError, quoted, suggestion
from worstcase.problem.named_law import check_keys, scipy_laws
from worstcase.study.schema import DataInput, validated

_NOT_BY_PARAMETERS = "data", "fit", "pareto_tail", "scipy"
_NAMED = {name: getattr(laws, name) for name in laws.__all__ if name not in _NOT_BY_PARAMETERS}
_ALIASES = {"gaussian": "normal", "student": "t", "binomial": "binom", "categorical": "discrete"}


def read_input(entry: object, locate: Callable[[str], Path]) -> Any:
    if isinstance(entry, int | float) and not isinstance(entry, bool):
        return laws.constant(value=entry)
    if not isinstance(entry, dict):
        raise WorstCaseError(
            'an input is a number, or a table such as { law = "normal", mean = 0, sd = 1 }; '
            f"this is {entry!r}."
        )
    if "law" in entry and ("data" in entry or "column" in entry):
        return _fitted(entry, locate)
    if "law" in entry:
        return _law(entry["law"], {key: value for key, value in entry.items() if key != "law"})
    if "data" in entry or "column" in entry:
        return _observed(entry, locate)
    texts = [key for key, value in entry.items() if isinstance(value, str)]
    if texts:
        raise WorstCaseError(f"{texts[0]}: unknown key. {suggestion(texts[0], ['law', 'data'])}")
    raise WorstCaseError('it needs "law" or "data". A name with a dot in it must be in quotes.')


def _observed(entry: dict[str, Any], locate: Callable[[str], Path]) -> Any:
    source = validated(DataInput, entry)
    return laws.data(locate(source.data), **source.model_dump(exclude={"data"}))


def _fitted(entry: dict[str, Any], locate: Callable[[str], Path]) -> Any:
    name, source = _name(entry["law"]), list(DataInput.model_fields)
    keys = ["threshold", "side"] if name == "pareto_tail" else ["loc", "lower", "upper"]
    check_keys(f"{name}, when fitted to data,", entry, [], ["law", *source, *keys])
    record = _observed({key: entry[key] for key in source if key in entry}, locate)
    options = {key: entry[key] for key in keys if key in entry}
    if name == "pareto_tail":
        return laws.pareto_tail(record, **options)
    return laws.fit(record, name, **options)


def _name(stated: object) -> str:
    if not isinstance(stated, str):
        raise WorstCaseError(f"law must be a name in quotes, not {stated!r}.")
    return stated.strip().lower()


def _law(stated: object, parameters: dict[str, Any]) -> Any:
    name = _name(stated)
    if name == "pareto_tail":
        raise WorstCaseError('pareto_tail needs "data" and "column".')
    if name in _NAMED:
        accepted = inspect.signature(_NAMED[name]).parameters
        required = [
            key for key, parameter in accepted.items() if parameter.default is parameter.empty
        ]
        check_keys(name, parameters, required, list(accepted))
        return _NAMED[name](**parameters)
    if name.startswith("scipy.") or name in scipy_laws():
        return laws.scipy(name.rpartition(".")[2], **parameters)
    close = get_close_matches(name, [*_NAMED, *scipy_laws(), *_ALIASES], 1, cutoff=0.7)
    advice = f"Choose from {quoted(_NAMED)}, or give SciPy's name for it."
    if close:
        advice = f'Did you mean "{_ALIASES.get(close[0], close[0])}"?'
    raise WorstCaseError(f'there is no law "{stated}". {advice}')
