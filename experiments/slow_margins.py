"""Margins with slow quantiles, a Nataf model and the flood: here, and at commit 2d7a2a4.

Both versions run in turn on one core, each timing in a process of its own. It needs a git checkout,
and takes about six minutes, nearly all of them the old version's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EARLIER = "2d7a2a4"
REPEATS = {"normal": 3, "exponnorm": 1, "norminvgauss": 1, "nataf": 3, "flood": 9}


def seconds(case):
    """After a small search that pays for the imports. The margins are prepared on the clock."""
    import numpy as np
    from scipy import stats

    import worstcase as wc
    from models import flood

    def search(law, **options):
        problem = wc.Problem(lambda a, b: a + b, {"a": law, "b": law})
        wc.search(problem, wc.Quantile(0.99), seed=0, **options)

    betas = {f"x{k}": stats.beta(2 + k / 3, 5 - k / 5) for k in range(15)}
    work = {
        "normal": lambda: search(stats.norm()),
        "exponnorm": lambda: search(stats.exponnorm(1.5)),
        "norminvgauss": lambda: search(stats.norminvgauss(1.25, 0.5)),
        "nataf": lambda: wc.nataf(betas, 0.3 + 0.7 * np.eye(15)),
        "flood": lambda: wc.search(
            wc.Problem(flood.overflow, flood.inputs), wc.Quantile(0.99), seed=0
        ),
    }[case]
    search(stats.uniform(), n=2**12)
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timed(root, case):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(root)}
    return float(subprocess.check_output([sys.executable, __file__, case], env=environment))


if __name__ == "__main__" and sys.argv[1:]:
    print(seconds(sys.argv[1]))
elif __name__ == "__main__":
    here, found = Path(__file__).parents[1], {}
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", EARLIER], cwd=here)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for case, repeats in REPEATS.items():
            pairs = [(timed(earlier, case), timed(here, case)) for _ in range(repeats)]
            before, found[case] = map(min, zip(*pairs, strict=True))
            print(
                f"{case:13} {before:7.2f} s before, {found[case]:5.2f} s now: "
                f"{before / found[case]:6.2f} times as fast, {found[case] / found['normal']:.1f} "
                "times a normal's search",
                flush=True,
            )
