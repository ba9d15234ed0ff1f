"""Checks that following a study's first advice moves its bracket to the value that was shown.

    python -m experiments.advice [EXAMPLE ...]

It runs each example in models/, adds the first advice's lines to a copy of the study file, and runs
that. It fails if either end of the new bracket is more than 2% from what the advice said.
"""

import re
import sys
import tempfile
import time
from pathlib import Path

from worstcase.analyses.bounds.narrowing.writing import study_lines
from worstcase.study.examples import example_names, write_example
from worstcase.study.study import Study

TOLERANCE = 0.02

# A list of names and of lists of names, on any number of lines.
_INDEPENDENT = re.compile(r"^independent\s*=\s*\[(?:[^\[\]]|\[[^\[\]]*\])*\].*\n", re.MULTILINE)


def followed(study, suggestion):
    """Return the study's text with the advice in it, as a user would paste it."""
    lines = study_lines(suggestion)
    if suggestion.independent:
        study = f"{lines.pop(0)}\n{_INDEPENDENT.sub('', study)}"
    return "\n".join([study, *lines, ""])


def narrowest(result):
    return result.ladder.constrained or result.ladder.unconstrained


def miss(shown, found):
    """Return the larger relative distance between the two brackets' ends."""
    ends = [(shown.attained, found.attained), (shown.limit, found.limit)]
    if (shown.limit is None) != (found.limit is None):
        return float("inf")
    return max((abs(a - b) / max(abs(a), abs(b)) for a, b in ends if a != b), default=0.0)


def bracket(ends):
    return f"{ends.attained:.5g} to " + ("no limit" if ends.limit is None else f"{ends.limit:.5g}")


def check(name, folder):
    """Print the example's first advice and its outcome, and return the largest miss."""
    path = write_example(name, folder, overwrite=True)[0]
    text = path.read_text("utf-8")
    start = time.process_time()
    results = Study(path).run()
    seconds = time.process_time() - start
    misses = [0.0]
    for place, result in enumerate(results):
        print(f"{name}, {result.quantity}: {seconds:.0f} s of CPU, {result.model_calls:,} rows")
        if not result.ladder:
            print(f"  no ladder, as {result.why_no_ladder}")
            continue
        print(f"  now       {bracket(narrowest(result))}")
        if not result.ladder.advice:
            tried = [one.statement for one in result.ladder.no_help]
            print(f"  no advice; tried {tried}", *result.ladder.left_out)
            continue
        first = result.ladder.advice[0]
        path.write_text(followed(text, first), "utf-8")
        found = narrowest(Study(path, advice=False, bounds=True, assess=False).run()[place])
        misses.append(miss(first, found))
        print(f"  advice    {first.statement}\n  shown     {bracket(first)}")
        print(f"  followed  {bracket(found)}, off by {misses[-1]:.2%}", flush=True)
    return max(misses)


if __name__ == "__main__":
    worst = 0.0
    for example in sys.argv[1:] or example_names():
        with tempfile.TemporaryDirectory() as temporary:
            worst = max(worst, check(example, Path(temporary)))
    print(f"The largest miss is {worst:.2%}.")
    sys.exit(worst > TOLERANCE)
