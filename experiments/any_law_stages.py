"""What each stage of `bounds` gains: the brackets with one stage cut out, beside the whole."""

import time
from unittest.mock import patch

import numpy as np
from any_law import CASES, FLOOD, HEDGE

PACKAGE = "worstcase.analyses.bounds"
WITHOUT = {
    "the rearranged tail with a body": ("attaining.complete_body", lambda *_: None),
    "the fine grids": ("attaining._FINE_GRIDS", 0),
    "a second and third fine grid": ("attaining._FINE_GRIDS", 1),
    "the focus on the failing rows": ("cutting._FOCUS", 0.0),
    "the check for dips inside a cell": ("attaining._DIP_SHARES", np.array([0.5])),
    "the random sets of discrete inputs": ("attaining._FEW_STATES", 0),
    "the dual limit": ("duality.limit_on_grid", lambda *_: []),
    "Cantelli's limit": ("stages.cantelli_limit", lambda *_: []),
}
PROBLEMS = [
    FLOOD,
    HEDGE,
    "5 normals, Pearson <= 0.1, q90",
    "10 normals, Pearson <= 0.1, q90",
    "5 normals, joint tails, q99",
    "10 normals, joint tails, q99",
    "2 normals, joint tail, q99 (4.452)",
    "3 normals, sum above 5.5",
    "3 skewed, a b + c above 22",
    "30 Bernoulli, Pearson 0.024133, q99.9 (17)",
]


def show(label, case):
    """Print the case's bracket and its seconds."""
    start = time.perf_counter()
    found = case.bounds()
    seconds = time.perf_counter() - start
    print(f"  {label:42}{found.attained:9.5g} to {found.limit:9.5g}{seconds:7.1f} s", flush=True)


if __name__ == "__main__":
    for name in PROBLEMS:
        print(name)
        show("whole", CASES[name])
        for stage, (target, replacement) in WITHOUT.items():
            with patch(f"{PACKAGE}.{target}", replacement):
                show(f"without {stage}", CASES[name])
