"""Random blocks, envelopes and monotone pairs, and a check of any law's draws against them.

The statements are true of a Gaussian copula, so some law meets them. The check counts rows, and
takes the ends' probabilities from pyvinecopulib, so it shares no code with the product.
"""

from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np
import pyvinecopulib as pv

import worstcase as wc

LEVELS = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])

STANDARD_ERRORS = 5
"""Noise passes this once in some millions of counts, and a law is checked on thousands."""

SHARE = 0.02
"""A probability may be off by this share of itself, beyond the noise."""


class Statements(NamedTuple):
    """What is stated of some inputs. Envelopes are kept as their two ends."""

    blocks: list[list[str]]
    envelopes: dict
    directions: dict

    def arguments(self, known=None):
        """Return the keywords of `Problem`, with the measures in `known` added."""
        entries = {pair: [stated] for pair, stated in (known or {}).items()}
        for pair, ends in self.envelopes.items():
            entries.setdefault(pair, []).append(wc.Between(*ends))
        for pair, sign in self.directions.items():
            entries.setdefault(pair, []).append(wc.Increasing() if sign > 0 else wc.Decreasing())
        return {"known": entries, "independent": self.blocks[1:]}

    def without_one(self, rng):
        """Return the same but for one statement: the blocks, an envelope or a direction."""
        fewer = [self._replace(blocks=[list(chain(*self.blocks))])] * (len(self.blocks) > 1)
        for field in ("envelopes", "directions"):
            stated = getattr(self, field)
            for pair in stated:
                rest = {other: one for other, one in stated.items() if other != pair}
                fewer.append(self._replace(**{field: rest}))
        return pick(rng, fewer or [self])

    def __str__(self):
        parts = [" | ".join(map(" ".join, self.blocks))]
        parts += [f"{a}-{b} {wc.Between(*ends)}" for (a, b), ends in self.envelopes.items()]
        parts += [f"{a}-{b} monotone {sign:+}" for (a, b), sign in self.directions.items()]
        return "; ".join(parts)


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def random_statements(rng, names):
    """Return statements, and the correlation matrix of a Gaussian copula that meets them."""
    names = list(names)
    labels = rng.integers(pick(rng, [1, 2, 3]), size=len(names))
    loadings = rng.uniform(-0.8, 0.8, len(names)) * (rng.random(len(names)) < 0.85)
    matrix = np.outer(loadings, loadings) * np.equal.outer(labels, labels)
    np.fill_diagonal(matrix, 1)
    blocks = [[names[k] for k in np.flatnonzero(labels == label)] for label in np.unique(labels)]
    statements = Statements(blocks, {}, {})
    share = pick(rng, [0.5, 1])
    for a, b in combinations(range(len(names)), 2):
        if labels[a] != labels[b] or rng.random() > share:
            continue
        tau = 2 / np.pi * np.arcsin(matrix[a, b])
        kinds = pick(rng, [{"envelope"}, {"envelope"}, {"monotone"}, {"envelope", "monotone"}])
        if "envelope" in kinds:
            statements.envelopes[names[a], names[b]] = random_ends(rng, tau)
        if "monotone" in kinds:
            statements.directions[names[a], names[b]] = 1 if tau >= 0 else -1
    return statements, matrix


def random_ends(rng, tau):
    """Return two ends that hold the Gaussian copula with this tau between them."""
    if not tau and rng.random() < 0.5:
        return "independent", "independent"
    ends = []
    for side in (-1, 1):
        options = [None, wc.copulas.pair("gaussian", tau + side * pick(rng, [0.03, 0.1, 0.25]))]
        if side * tau <= 0:  # independence lies on this side, and these families lie beyond it
            family = pick(rng, ["gumbel", "clayton", "frank"])
            options += ["independent", wc.copulas.pair(family, side * 0.3)]
        ends.append(pick(rng, options[1:] if side > 0 and ends[0] is None else options))
    return tuple(ends)


def breaches(draws, inputs, statements):
    """Return a sentence for each statement that the draws clearly break."""
    columns = {
        name: Column.of(values, law)
        for (name, law), values in zip(inputs.items(), draws.T, strict=True)
        if hasattr(law, "cdf")
    }
    found = []
    for (a, b), ends in statements.envelopes.items():
        if excess := outside_envelope(columns[a], columns[b], *ends):
            found.append(f"{a} and {b} leave their envelope: {excess}")
    for pair, sign in statements.directions.items():
        for a, b in (pair, pair[::-1]):
            if fall := against_direction(columns[a], columns[b], sign):
                found.append(f"{b} is not monotone in {a}: {fall}")
    for first, second in combinations(statements.blocks, 2):
        summaries = (block_summaries(block, columns) for block in (first, second))
        for (a, x), (b, y) in product(*summaries):
            if excess := outside_envelope(x, y, "independent", "independent"):
                found.append(f"{a} and {b} are not independent: {excess}")
    return found


class Column(NamedTuple):
    """The cell of each row, and the probabilities below the cuts between the cells."""

    cells: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, values, law):
        cuts = np.unique((law.ppf if hasattr(law, "ppf") else law.icdf)(LEVELS))
        cuts = cuts[law.cdf(cuts) < 1]
        return cls(np.searchsorted(cuts, values), law.cdf(cuts))

    @classmethod
    def of_sample(cls, values):
        cuts = np.unique(np.quantile(values, LEVELS, method="inverted_cdf"))
        cuts = cuts[cuts < values.max()]
        cells = np.searchsorted(cuts, values)
        return cls(cells, np.cumsum(np.bincount(cells))[:-1] / len(values))


def block_summaries(block, columns):
    """Return each member, and sums of the members' cells, which show the block's joint tails."""
    summaries = [(name, columns[name]) for name in block]
    first, *others = (columns[name].cells for name in block)
    for signs in product((1, -1), repeat=len(others)) if others else ():
        total = first + sum(sign * cells for sign, cells in zip(signs, others, strict=True))
        summaries.append((f"a sum over {' '.join(block)}", Column.of_sample(total)))
    return summaries


def counts_of(first, second):
    shape = len(first.levels) + 1, len(second.levels) + 1
    return np.bincount(first.cells * shape[1] + second.cells, minlength=np.prod(shape)).reshape(
        shape
    )


def outside_envelope(first, second, low, high):
    """Compare the count in the outer quadrant of each point with those that the ends allow."""
    counts = counts_of(first, second)
    rows = counts.sum()
    for (i, u), (j, v) in product(enumerate(first.levels), enumerate(second.levels)):
        seen = counts[np.s_[i + 1 :] if u > 0.5 else np.s_[: i + 1]]
        seen = seen[:, np.s_[j + 1 :] if v > 0.5 else np.s_[: j + 1]].sum()
        ends = cdf(low, u, v, max(u + v - 1, 0)), cdf(high, u, v, min(u, v))
        least, most = sorted(max(rows * outer_quadrant(end, u, v), 0) for end in ends)
        if not least - allowance(least) <= seen <= most + allowance(most):
            return f"{seen} rows beyond ({u:.3g}, {v:.3g}), and not {least:.0f} to {most:.0f}"
    return ""


def cdf(end, u, v, if_open):
    if end is None:
        return if_open
    return end.cdf(np.array([[u, v]])).item() if isinstance(end, pv.Bicop) else u * v


def outer_quadrant(below_both, u, v):
    if u > 0.5 and v > 0.5:
        return 1 - u - v + below_both
    if u > 0.5 or v > 0.5:
        return min(u, v) - below_both
    return below_both


def allowance(count):
    return SHARE * count + STANDARD_ERRORS * count**0.5 + STANDARD_ERRORS


def against_direction(given, other, sign):
    """Compare the shares of `other` that lie below each cut, between every two cells of `given`."""
    counts = counts_of(given, other)[::sign]
    counts = counts[counts.sum(axis=1) > 0]
    sizes = counts.sum(axis=1)
    below = counts.cumsum(axis=1)[:, :-1]
    for early, late in combinations(range(len(counts)), 2):
        pooled = (below[early] + below[late]) / (sizes[early] + sizes[late])
        inverse = 1 / sizes[early] + 1 / sizes[late]
        variance = pooled * (1 - pooled)
        rise = below[late] / sizes[late] - below[early] / sizes[early]
        noise = STANDARD_ERRORS * (np.sqrt(variance * inverse) + inverse)
        if (rise > noise + SHARE * variance).any():
            return f"a conditional probability moves the wrong way by {(rise - noise).max():.2g}"
    return ""
