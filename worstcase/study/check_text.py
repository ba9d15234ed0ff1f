"""What `worstcase check` found, in words."""

import textwrap
from typing import Any

from worstcase.core.text import duration, listed_briefly, number, roughly, table
from worstcase.margins.describe import Description
from worstcase.problem.reference import pair_lines
from worstcase.report.ladder import why_no_ladder_sentence
from worstcase.report.wording import in_study_words

_MOST_SHOWN = 6
"""This many of a table's statements are listed, and the rest are counted."""

_MOST_LISTED = 30
"""This many totals, blocks, or statements made one by one are listed, and the rest are counted."""


def _question(one: dict[str, Any]) -> str:
    extreme = "largest" if one["sense"] == "max" else "smallest"
    return f"the {extreme} {one['subject']}"


def _trial_line(one: dict[str, Any], units: dict[str, str]) -> str:
    trial = one["trial"]
    unit = units.get(one["output"])
    return (
        f"On {trial['rows']:,} rows, the model gave {one['output'] or 'values'} from "
        f"{number(trial['lowest'])} to {number(trial['highest'])}{f' {unit}' if unit else ''}."
        + (f" It failed on {trial['failed']:,} of them." if "failed" in trial else "")
    )


def _reference_lines(reference: dict[str, Any] | None) -> list[str]:
    if not reference:
        return []
    chosen = pair_lines(reference["pairs"]) if reference["observations"] else []
    return [textwrap.fill(f"The reference is {reference['copula']}.", 88), *chosen, ""]


def _knowledge_lines(blocks: list[list[str]], known: list[dict[str, Any]]) -> list[str]:
    lines = []
    if len(blocks) > 1:
        named = "; ".join(map(_block_label, blocks[:_MOST_LISTED]))
        if len(blocks) > _MOST_LISTED:
            named += f"; and {len(blocks) - _MOST_LISTED:,} more"
        lines.append(textwrap.fill(f"These blocks are independent of each other: {named}.", 88))
    by_origin: dict[str, list[tuple[str, str]]] = {}
    for one in known:
        by_origin.setdefault(one["origin"], []).append((one["subject"], one["statement"]))
    for origin, rows in by_origin.items():
        shown = rows[: _MOST_SHOWN if origin else _MOST_LISTED]
        lines += [f"Known from {origin}:" if origin else "Known:", *table(shown)]
        if len(shown) < len(rows):
            lines.append(f"  and {len(rows) - len(shown):,} more")
    return [*lines, ""] if lines else []


def _block_label(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_LISTED else listed_briefly(names)


def _total_lines(totals: dict[str, dict[str, Any]]) -> list[str]:
    rows = [("total", "inputs", "mean", "of")]
    for name, one in list(totals.items())[:_MOST_LISTED]:
        mean = "" if one["mean"] is None else number(one["mean"])
        rows.append((name, f"{one['count']:,}", mean, one["of"]))
    left_out = len(totals) - _MOST_LISTED
    more = [f"  and {left_out:,} more"] if left_out > 0 else []
    return [*table(rows), *more, ""] if totals else []


def _input_lines(found: dict[str, Any]) -> list[str]:
    rows = [("input", "mean", "sd", "range", "1% to 99%", "law")]
    units = found["units"]
    for name, fields in found["inputs"].items():
        law, *numbers = Description(**fields)
        mean, sd, lowest, highest, low, high = (number(x, spread=fields["sd"]) for x in numbers)
        label = f"{name} ({units[name]})" if units.get(name) else name
        rows.append((label, mean, sd, f"{lowest} to {highest}", f"{low} to {high}", law))
    lines = table(rows)
    if left_out := found["input_count"] - len(found["inputs"]):
        laws = f"{found['distinct_laws']:,} distinct law{'s' * (found['distinct_laws'] > 1)}"
        lines.append(f"  and {left_out:,} more: {found['input_count']:,} inputs, with {laws}")
    return lines


def in_words(found: dict[str, Any]) -> str:
    units = found["units"]
    quantities = found["quantities"]
    rounded = roughly(found["expected_rows"])
    sought = ", and ".join(map(_question, quantities))
    if found["variables"]:
        sought = f"the best design in {listed_briefly(found['variables'])}"
    lines = [
        f"The study is valid. It seeks {sought}.",
        "",
        *_input_lines(found),
        "",
        *_total_lines(found["totals"]),
        *_knowledge_lines(found["independent"], found["known"]),
        *_reference_lines(found["reference"]),
        *dict.fromkeys(_trial_line(one, units) for one in quantities),
        f"A run should take roughly {f'{rounded:,.0f} model rows and ' if rounded else ''}"
        f"{duration(found['expected_seconds'])}{', with the ladder' if found['ladder'] else ''}.",
    ]
    if found["why_no_ladder"]:
        lines.append(why_no_ladder_sentence(found["why_no_ladder"]))
    warnings = (in_study_words(one, found["inputs"]) for one in found["warnings"])
    return "\n".join([*lines, *(textwrap.fill(f"Warning: {one}", 88) for one in warnings)])
