"""A suggestion as the user would type it, in Python or in a study file."""

import json
from collections.abc import Sequence

from worstcase.analyses.bounds.narrowing.findings import (
    ProposedCopula,
    ProposedEntry,
    ProposedMargin,
    Suggestion,
)


def python_lines(suggestion: Suggestion) -> list[str]:
    """Return the new argument `independent` of `Problem`, if any, and the entries for `known`."""
    lines = [f"{_python_entry(entry)}," for entry in suggestion.known]
    if blocks := suggestion.independent:
        return [f"independent=[{_blocks(blocks, '({})')}]", *lines]
    return lines


def study_lines(suggestion: Suggestion) -> list[str]:
    """Return the new key `independent` for the top of a study, if any, and the new sections."""
    blocks = suggestion.independent
    lines = [f"independent = [{_blocks(blocks, '[{}]')}]"] if blocks else []
    for entry in suggestion.known:
        lines += ["[[known]]", *_study_section(entry)]
    return lines


def _listed(names: Sequence[str]) -> str:
    return ", ".join(json.dumps(name, ensure_ascii=False) for name in names)


def _blocks(blocks: Sequence[Sequence[str]], brackets: str) -> str:
    return ", ".join(
        brackets.format(_listed(block)) if len(block) > 1 else _listed(block) for block in blocks
    )


def _python_entry(entry: ProposedEntry | ProposedMargin) -> str:
    if isinstance(entry, ProposedMargin):
        return f"**wc.knowledge.around_reference(reference, inputs, {entry.tau_margin!r})"
    return f"({_listed(entry.pair)}): {_python_value(entry)}"


def _study_section(entry: ProposedEntry | ProposedMargin) -> list[str]:
    if isinstance(entry, ProposedMargin):
        return [f"tau_margin = {entry.tau_margin!r}"]
    return [f"pair = [{_listed(entry.pair)}]", *_study_keys(entry)]


def _python_value(entry: ProposedEntry) -> str:
    if entry.kind == "independent":
        return '"independent"'
    if entry.kind == "between":
        return f"wc.Between({_python_end(entry.low)}, {_python_end(entry.high)})"
    if entry.kind == "joint_tail":
        corner = "" if entry.corner == "upper" else f', corner="{entry.corner}"'
        return f"wc.JointTail(0, {entry.at_most!r}, level={entry.level!r}{corner})"
    return f"wc.{entry.kind.capitalize()}()"


def _python_end(end: ProposedCopula | None) -> str:
    if end is None:
        return "None"
    if end.family == "independent":
        return '"independent"'
    rotation = f", rotation={end.rotation}" if end.rotation else ""
    return f'wc.copulas.pair("{end.family}", {end.tau!r}{rotation})'


def _study_keys(entry: ProposedEntry) -> list[str]:
    if entry.kind == "joint_tail":
        corner = [] if entry.corner == "upper" else [f'corner = "{entry.corner}"']
        return [f"joint_tail = [0, {entry.at_most!r}]", f"level = {entry.level!r}", *corner]
    if entry.kind == "between":
        ends = {"low": entry.low, "high": entry.high}
        keys = ", ".join(f"{key} = {_study_end(end)}" for key, end in ends.items() if end)
        return [f"between = {{ {keys} }}"]
    return [f"{entry.kind} = true"]


def _study_end(end: ProposedCopula) -> str:
    if end.family == "independent":
        return '"independent"'
    rotation = f", rotation = {end.rotation}" if end.rotation else ""
    return f'{{ family = "{end.family}", tau = {end.tau!r}{rotation} }}'
