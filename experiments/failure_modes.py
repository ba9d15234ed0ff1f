"""How an emulator of 300 runs fares on several failure modes: its intervals, warnings and time.

The truth is the true model's value from 2^21 rows of importance sampling. The table is for the
value under independence, where the event is rare. "worst" is how often the interval under the
worst vine holds that vine's true value.
"""

import argparse
import time

import numpy as np
from failure_mode_problems import TUNED_ON, UNSEEN

import worstcase as wc

QUANTITIES = {
    "probability": wc.Probability(above=0),
    "quantile": wc.Quantile(1 - 1e-4),
    "shortfall": wc.ExpectedShortfall(1 - 1e-4),
}


def once(problem, quantity, truth, seed):
    start = time.process_time()
    result = wc.search(problem, quantity, surrogate=True, budget=300, seed=seed)
    seconds = time.process_time() - start
    found = result.independent
    held = found.low <= truth <= found.high
    warned = any(one.code.startswith("emulator") for one in result.diagnostics)
    worst = wc.evaluate(problem, quantity, result.copula, n=2**17, seed=99)
    worst_held = result.worst.low <= worst.high and worst.low <= result.worst.high
    error = abs(found.value - truth)
    width = found.high - found.low
    if quantity.is_probability:
        error /= truth
        width = found.high / found.low if found.low else np.inf
    return held, warned, held or warned, worst_held, seconds, error, width


def show(name, rows):
    held, warned, either, worst_held, seconds, _, _ = np.mean(rows, axis=0)
    *_, error, width = np.median(rows, axis=0)
    *_, largest_error, widest = np.max(rows, axis=0)
    print(
        f"{name:30} held {held:4.0%}, warned {warned:4.0%}, either {either:4.0%}, "
        f"worst {worst_held:4.0%}; error {error:.3f} (most {largest_error:.3f}), "
        f"width {width:.3g} (most {widest:.3g}); {seconds:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the problems with one of these in the name")
    parser.add_argument("--quantity", choices=QUANTITIES, default="probability")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--unseen", action="store_true")
    options = parser.parse_args()
    quantity = QUANTITIES[options.quantity]
    print("A probability's error is relative, and its width is the ratio of the interval's ends.")
    everything = []
    for name, problem in (UNSEEN if options.unseen else TUNED_ON).items():
        if any(word in name for word in options.names or [""]):
            truth = wc.evaluate(problem, quantity, n=2**21, seed=99).value
            rows = [once(problem, quantity, truth, 100 + k) for k in range(options.seeds)]
            show(name, rows)
            everything += rows
    show("all", everything)
