"""A stress in words."""

import math
import textwrap

from worstcase.core.text import number, pair_label, table
from worstcase.results.stress import STRESSED, StressResult
from worstcase.solvers.stress.moves import Move

HEADER = "radius", "observations", "value", "tau that moved most", "joint tail that moved most"

_SEEN = 0.005
"""A smaller move is within the rows' noise."""


def stress_title(found: StressResult) -> str:
    extreme = "Largest" if found.sense == "max" else "Smallest"
    return f"{extreme} {found.quantity} within each radius of the reference"


def stress_summary(found: StressResult) -> str:
    warnings = [textwrap.fill(f"Warning: {warning}", 88) for warning in found.warnings]
    return "\n\n".join(["\n".join(stress_lines(found)), *warnings])


def stress_lines(found: StressResult) -> list[str]:
    rows = [HEADER, *stress_rows(found)]
    lines = [f"{stress_title(found)}, with 95% intervals", *table([row[:3] for row in rows])]
    lines += ["", *table([(row[0], *row[3:]) for row in rows if row[3]])]
    return lines + [line for note in stress_notes(found) for line in ("", textwrap.fill(note, 88))]


def stress_rows(found: StressResult) -> list[tuple[str, ...]]:
    """Under HEADER: the reference, and then each radius."""
    rows: list[tuple[str, ...]] = [("reference", "", _value(found, None), "", "")]
    for radius, moves in found.moves.items():
        count = found.observations[radius]
        observations = "any number" if count == math.inf else _count(count)
        rows.append((f"{radius:g}", observations, _value(found, radius), *_moved(moves)))
    return rows


def stress_notes(found: StressResult) -> list[str]:
    """How to read a radius, and where the curve ends."""
    obey = " and obeys what is known" * found.obeys_known
    notes = [
        f"The reference is {found.reference_law}. Each stressed law has the same margins{obey}. A "
        "radius is a relative entropy, in nats. It takes about so many joint observations to tell "
        "such a law from the reference, at odds of 20 to 1."
    ]
    if level := next((moves[0].level for moves in found.moves.values() if moves), None):
        notes[0] += f" Joint tails are at level {level:g}."
    if found.data_radius:
        worst = f", where the value is {_plain(found)}" if found.at_data_radius else ""
        notes.append(
            f"The reference's own data cannot rule out a radius of {found.data_radius:g}{worst}. "
            "That is the size of the 95% likelihood-ratio region of its parameters: a chi-squared "
            "point over twice the rows. It takes the families as right, so it is the least doubt."
        )
    bounds, laws = found.bounds, " that obey what is known" * found.bounds_obey_known
    if found.obeys_known and not found.bounds_obey_known:
        laws = ", with nothing known"
    spread = 0 if bounds.limit is None else bounds.limit - bounds.attained
    limit = "" if bounds.limit is None else f", and none passes {number(bounds.limit, 4, spread)}"
    notes.append(
        f"Of all joint laws{laws}, one attains {number(bounds.attained, 4, spread)}{limit}. "
        + bounds.assumption
    )
    if found.emulation:
        notes.append(
            f"This rests on an emulator of {found.emulation.runs:,} true runs. Where the stressed "
            f"laws decide it, its error is put at {number(found.emulation.error[STRESSED], 2)}. "
            "The intervals include that."
        )
    return [*notes, *found.unused]


def _plain(found: StressResult) -> str:
    return str(found.at_data_radius).removesuffix(" by importance sampling")


def _value(found: StressResult, radius: float | None) -> str:
    estimate = found.reference if radius is None else found.curve[radius]
    text = str(estimate).removesuffix(" by importance sampling")
    return f"{text}, unsupported" if radius in found.unsupported else text


def _count(observations: float) -> str:
    return f"{float(f'{observations:.2g}'):,.0f}" if observations >= 1 else "1"


def _moved(moves: tuple[Move, ...]) -> tuple[str, str]:
    tau, tail = (max(moves, key=lambda move, k=k: move.changes[k]) for k in (0, 1))  # type: ignore[misc]
    corner = "" if tail.corner == "upper" else f" ({tail.corner})"
    texts = (
        f"{pair_label(tau.pair)}: {tau.tau[0]:z.3f} to {tau.tau[1]:z.3f}",
        f"{pair_label(tail.pair)}{corner}: {tail.joint_tail[0]:.2f} to {tail.joint_tail[1]:.2f}",
    )
    return (
        texts[0] if tau.changes[0] >= _SEEN / 5 else "none",
        texts[1] if tail.changes[1] >= _SEEN else "none",
    )
