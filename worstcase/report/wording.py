"""Spells the sentences of a study's answer as a study file would, in place of Python.

Sentences come from all over the source, and name options as a caller in Python writes them. They
pass through here once, on their way to a reader.
"""

import re
from collections.abc import Iterable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.core.diagnostics import Diagnostic

_Answer = TypeVar("_Answer", bound=Findings)

_PHRASES = {
    "With repair=True (repair = true in a study)": "With repair = true",
    "use bounds with constrained=True": "rely on the ladder's limit",
    "bounds(constrained=True)": "bounds = true",
    "The call is Problem(model, inputs).": "",
    "evaluate needs": "the search's own value needs",
    "a Vinecop": "a vine copula",
    "A JointTail": "A joint_tail",
    "a JointTail": "a joint_tail",
    "Tau or Spearman": "tau or spearman",
    "Tau is safe": "Kendall's tau is safe",
    "give it as wc.Sum()": 'write model = "sum"',
    "a wc.Sum": 'the built-in "sum"',
    "in totals= and": "under [totals] and",
    "an Sd": "a total's sd",
    ", or leave out constrained=True": "",
    "Problem(model, wc.Scenarios(table).inputs)": "[scenarios]",
    "wc.copulas.factor takes": "loadings take",
    "Use bounds, or add": "Write [bounds] in the place of [search], or add",
    ", or None, so": ", so",
}
"""Python's words that have no letter-for-letter counterpart in a study."""

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_NAME = rf"(?:{_QUOTED}|'[^'\\]*')"
_TUPLE = re.compile(rf"(?<![\w)])\(({_NAME}(?:, {_NAME})+|{_NAME}(?=,\))),?\)")
_KEYWORD = re.compile(r"(?<![\w/\\.='-])([a-z][a-z_]*)=(?=[\w\"'\[(.+-])(True\b|False\b)?")
_ENTRY = re.compile(rf'=\{{"(\w+)": ({_QUOTED})\}}')
_HELP = re.compile(r" ?See help\(wc\.[\w.]+\)\.")
_LAW = re.compile(r"\b([a-z][\w.]*)\((?=[a-z_]+[=:]|[\d.-])")

_PRIVATE_USE = 0xF0000
"""A user's text hides behind a character of this plane, which no sentence has."""

_KEPT_AS_THEY_ARE = {
    *("origin", "labels", "settings", "quantity", "scatter", "known"),
    *("contributions", "typical", "inputs", "figures", "emulation", "failed_runs"),
}
"""The fields of an answer that hold no sentences of ours."""


def is_of_a_study(answer: Findings) -> bool:
    return bool(answer.origin.study)


def in_study_words(sentence: str, own: Iterable[str] = ()) -> str:
    """Return the sentence in the spelling of a study file. The user's `own` texts stay as they are.

    >>> in_study_words('Write independent=[("a", "b"), "c"] and bounds=True.')
    'Write independent = [["a", "b"], "c"] and bounds = true.'
    """
    if _respelled(sentence) == sentence:
        return sentence
    present = {text for text in own if text in sentence and text != _respelled(text)}
    hidden = sorted(present, key=len, reverse=True)
    for k, text in enumerate(hidden):
        sentence = sentence.replace(text, chr(_PRIVATE_USE + k))
    return _respelled(sentence).translate({_PRIVATE_USE + k: text for k, text in enumerate(hidden)})


def spelled(answer: Findings, sentence: str) -> str:
    """Return a sentence about the answer in the spelling of whoever asked: a study, or Python."""
    return in_study_words(sentence, _own_texts(answer)) if is_of_a_study(answer) else sentence


def spelled_law(answer: Findings, label: str) -> str:
    """Return the label of an input's law, which in Python reads like the call that made it."""
    if not is_of_a_study(answer):
        return label
    # A label may quote a column or a file, and never an input.
    return in_study_words(_LAW.sub(r"\1 (", label), answer.origin.files) if "(" in label else label


def for_its_reader(answer: _Answer) -> _Answer:
    """Return the answer with every sentence in it `spelled`. It is the same if none changes."""
    return _spelled_throughout(answer, _own_texts(answer)) if is_of_a_study(answer) else answer


def _own_texts(answer: Findings) -> list[str]:
    labels = answer.labels
    totals = (total.name for total in inputs_of(answer).totals)
    texts = {*answer.names, *totals, labels.output, *labels.units.values(), *answer.origin.files}
    return [text for text in texts if not text.isidentifier()]


def _respelled(sentence: str) -> str:
    for python, study in _PHRASES.items():
        sentence = sentence.replace(python, study)
    sentence = _TUPLE.sub(_as_a_list, _HELP.sub("", sentence))
    sentence = _ENTRY.sub(r" = { \1 = \2 }", sentence)
    # Only what stands outside quotes is ours.
    parts = re.split(f"({_QUOTED})", sentence)
    for k in range(0, len(parts), 2):
        with_quote = _KEYWORD.sub(_as_a_key, parts[k] + '"' * (k < len(parts) - 1))
        parts[k] = with_quote.removesuffix('"' * (k < len(parts) - 1))
    return "".join(parts)


def _as_a_list(match: re.Match[str]) -> str:
    names = (f'"{name[1:-1]}"' for name in re.findall(_NAME, match[1]))
    return f"[{', '.join(names)}]"


def _as_a_key(match: re.Match[str]) -> str:
    return f"{match[1]} = {(match[2] or '').lower()}"


def _spelled_throughout(value: Any, own: list[str]) -> Any:
    if isinstance(value, str):
        sentence = in_study_words(value, own)
        if sentence == value:
            return value
        return value.reworded(sentence) if isinstance(value, Diagnostic) else sentence
    if type(value) is tuple and value and not isinstance(value[0], float | int):
        parts = tuple(_spelled_throughout(one, own) for one in value)
        return value if all(a is b for a, b in zip(parts, value, strict=True)) else parts
    if type(value) is dict:
        entries = {key: _spelled_throughout(one, own) for key, one in value.items()}
        return value if all(entries[key] is one for key, one in value.items()) else entries
    if not is_dataclass(value) or isinstance(value, type):
        return value
    names = [one.name for one in fields(value) if one.init and not one.name.startswith("_")]
    before = {name: getattr(value, name) for name in names if name not in _KEPT_AS_THEY_ARE}
    after = {name: _spelled_throughout(one, own) for name, one in before.items()}
    changed = {name: one for name, one in after.items() if one is not before[name]}
    return replace(value, **changed) if changed else value
