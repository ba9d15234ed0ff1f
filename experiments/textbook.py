"""The textbook loop, which is the speed baseline: the greedy method with library calls alone.

Step k tries each remaining first-tree pair on a Latin hypercube of 20 k^2 Gaussian tau vectors.
Each candidate gets 10,000 fresh rows from Vinecop.sample and SciPy's quantile functions. The vine
is truncated after its first tree and the structure is built once for each pair, to be fair to it.
"""

from itertools import combinations

import numpy as np
import pyvinecopulib as pv
from scipy.stats import qmc

ROWS = 10_000


def textbook_search(model, inputs, alpha, steps=5, seed=0):
    """The chosen pairs with their taus, the best estimate, and the model rows used."""
    rng, d = np.random.default_rng(seed), len(inputs)
    chosen, rows = [], 0
    for k in range(1, steps + 1):
        best = (-np.inf,)
        group = _groups(d, chosen)
        for pair in combinations(range(d), 2):
            if group[pair[0]] == group[pair[1]]:
                continue
            build = first_tree_builder(d, [*chosen, pair])
            for taus in 2 * qmc.LatinHypercube(k, rng=rng).random(20 * k * k) - 1:
                value = candidate_value(build(taus), model, inputs, alpha, ROWS, rng)
                best = max(best, (value, pair, tuple(taus)))
                rows += ROWS
        chosen.append(best[1])
    return dict(zip(chosen, best[2], strict=True)), best[0], rows


def candidate_value(copula, model, inputs, alpha, n, rng):
    u = copula.sample(n, seeds=[int(rng.integers(2**31))])
    columns = {
        name: (law.ppf if hasattr(law, "ppf") else law.icdf)(column)
        for (name, law), column in zip(inputs.items(), u.T, strict=True)
    }
    return np.quantile(model(**columns), alpha)


def first_tree_builder(d, pairs):
    """A function from the taus of `pairs` to a Vinecop with Gaussian copulas on them."""
    tree = list(pairs)
    for pair in combinations(range(d), 2):
        group = _groups(d, tree)
        if group[pair[0]] != group[pair[1]]:
            tree.append(pair)
    structure = pv.RVineStructure.from_trees(d, [[(a + 1, b + 1, []) for a, b in tree]])
    ends = [(structure.order[e] - 1, structure.struct_array(0, e) - 1) for e in range(d - 1)]

    def build(taus):
        copulas = {
            pair: pv.Bicop.from_family(pv.BicopFamily.gaussian, 0, np.sin([[np.pi / 2 * tau]]))
            for pair, tau in zip(pairs, taus, strict=True)
        }
        first_tree = [copulas.get(tuple(sorted(pair)), pv.Bicop()) for pair in ends]
        return pv.Vinecop.from_structure(structure, pair_copulas=[first_tree])

    return build


def _groups(d, pairs):
    group = list(range(d))
    for a, b in pairs:
        group = [group[a] if label == group[b] else label for label in group]
    return group
