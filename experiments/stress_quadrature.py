"""Stresses by iterative scaling on a full grid: any function of two inputs, or one of a sum.

It shares no code with the product.
"""

import functools

import numpy as np
from scipy import optimize, special, stats

Z = np.linspace(-7, 7, 701)


class Grid:
    def __init__(self, model, laws, rho=0.0):
        x = [np.where(Z < 0, law.ppf(stats.norm.cdf(Z)), law.isf(stats.norm.sf(Z))) for law in laws]
        self.y = model(*np.meshgrid(*x, indexing="ij"))
        self.p = np.exp(-(Z[:, None] ** 2 - 2 * rho * np.outer(Z, Z) + Z**2) / (2 - 2 * rho**2))
        self.p /= self.p.sum()
        self.width = np.maximum(*np.abs(np.gradient(self.y)))

    def above(self, t):
        """The share of each cell that lies above t."""
        return np.clip((self.y - t) / self.width + 0.5, 0, 1)

    def scaled(self, factor):
        """The reference's masses times `factor`, with the margins put back, and their terms."""
        kernel, (first, second) = self.p * factor, (self.p.sum(axis=1), self.p.sum(axis=0))
        b = np.ones(len(Z))
        for _ in range(5000):
            a, before = first / (kernel @ b), b
            b = second / (a @ kernel)
            if second @ np.abs(b / before - 1) < 1e-10:
                break
        return np.outer(a, b) * self.p, first @ np.log(a) + second @ np.log(b)

    def event(self, t, s):
        """The probability above t, and the relative entropy, at the strength s."""
        share = self.above(t)
        base, terms = self.scaled(1 + share * np.expm1(s))
        probability = np.exp(s) * np.sum(base * share)
        return probability, s * probability + terms

    def probability(self, t, radius):
        return self.event(t, _root(lambda s: self.event(t, s)[1] - radius, 1e-3))[0]

    def quantile(self, level, radius):
        start = optimize.brentq(lambda t: np.sum(self.p * self.above(t)) - 1 + level, -50, 500)
        step = _root(lambda x: 1 - level - self.probability(start + x, radius), 0.01 * abs(start))
        return start + step

    def shortfall(self, level, radius):
        """The least over t of t and the largest mean excess, by the minimax theorem."""

        def at(t):
            h = np.maximum(self.y - t, 0) / (1 - level)

            def law(s):
                factor = np.exp(np.minimum(s * h, 300))
                base, terms = self.scaled(factor)
                return np.sum(base * factor * h), np.sum(base * factor * np.log(factor)) + terms

            return t + law(_root(lambda s: law(s)[1] - radius, 1e-3 / abs(t)))[0]

        start = self.quantile(level, radius / 100)
        ends = start, start + abs(start) / 3
        return optimize.minimize_scalar(at, bounds=ends, options={"xatol": 1e-3}).fun


class Sum:
    """A function h of the sum of d independent standard normals.

    All margins take the same term, so the law of the sum is a convolution.
    """

    def __init__(self, d, step=0.1):
        self.d = d
        self.z = np.arange(-8, 8 + step / 2, step)
        self.p = stats.norm.pdf(self.z) / stats.norm.pdf(self.z).sum()
        self.total = -8 * d + step * np.arange(d * (len(self.z) - 1) + 1)
        self.terms = np.zeros(len(self.z))

    def law(self, h, s):
        """The mean of h, and the relative entropy, at the strength s."""
        factor = np.exp(np.minimum(s * h, 650))
        for _ in range(20_000):
            own = self.p * np.exp(self.terms)
            others = functools.reduce(np.convolve, [own] * (self.d - 1))
            margin = own * np.correlate(factor, others)
            change = np.log(self.p / margin)
            self.terms += change / self.d
            if np.abs(margin - self.p).sum() < 1e-9:
                break
        mean = np.convolve(own, others) * factor @ h
        return mean, s * mean + self.d * self.p @ self.terms

    def mean(self, h, radius):
        """The largest mean of h, which takes the sum."""
        values = h(self.total)
        self.terms = np.zeros(len(self.z))
        return self.law(values, _root(lambda s: self.law(values, s)[1] - radius, 0.5))[0]


class Blocks:
    """A sum of standard normals: independent `pairs` with the correlation rho, and `lone` ones.

    Each pair takes the same factor, which is the tilt by the payoff given the pair's own sum.
    """

    def __init__(self, pairs, lone, rho=0.0, step=0.05):
        self.z = z = np.arange(-7, 7 + step / 2, step)
        self.p = np.exp(-(z[:, None] ** 2 - 2 * rho * np.outer(z, z) + z**2) / (2 - 2 * rho**2))
        self.p /= self.p.sum()
        self.pairs, self.lone, self.step = pairs, lone, step
        self.place = np.add.outer(np.arange(len(z)), np.arange(len(z)))
        d = 2 * pairs + lone
        self.total = -7 * d + step * np.arange(d * (len(z) - 1) + 1)

    def _within(self, payoff, radius):
        """The law of a pair's sum that has the largest mean payoff within the radius."""
        margin = self.p.sum(axis=0)
        scale = np.ones(len(margin))

        def law(s):
            nonlocal scale
            kernel = self.p * np.exp(np.minimum(s * payoff, 600))[self.place]
            for _ in range(3000):
                scale, before = np.sqrt(scale * margin / (kernel @ scale)), scale
                if margin @ np.abs(scale / np.maximum(before, 1e-300) - 1) < 1e-11:
                    break
            return kernel * np.outer(scale, scale)

        s = _root(lambda s: special.rel_entr(law(s), self.p).sum() - radius, 0.01 / payoff.max())
        return np.bincount(self.place.ravel(), law(s).ravel())

    def mean(self, h, radius):
        """The largest mean of h, which takes the whole sum."""
        values = h(self.total)
        own = np.bincount(self.place.ravel(), self.p.ravel())
        for k in range(12 if self.pairs > 1 else 1):
            others = [own] * (self.pairs - 1) + [self.p.sum(axis=0)] * self.lone
            payoff = np.correlate(values, functools.reduce(np.convolve, others))
            new = self._within(payoff, radius / self.pairs)
            own = (own + new) / 2 if k else new
        return own @ payoff

    def probability(self, t, radius):
        return self.mean(lambda y: np.clip((y - t) / self.step + 0.5, 0, 1), radius)

    def quantile(self, level, radius):
        d = 2 * self.pairs + self.lone
        ends = stats.norm.ppf(level) * d**0.5, stats.norm.ppf(level) * d
        return optimize.brentq(lambda t: self.probability(t, radius) - 1 + level, *ends, xtol=1e-3)

    def shortfall(self, level, radius):
        def at(t):
            return t + self.mean(lambda y: np.maximum(y - t, 0), radius) / (1 - level)

        d = 2 * self.pairs + self.lone
        ends = stats.norm.ppf(level) * d**0.5, stats.norm.ppf(level) * d
        return optimize.minimize_scalar(at, bounds=ends, options={"xatol": 0.01}).fun


class Table:
    """The sum of two standard normals, whose weights are constant on the cells of a grid.

    The reference is Gaussian with the correlation `rho`. The copula is at most the Gaussian one
    with the correlation `cap`, and perhaps increasing. Coarse cells can only lower a stress.
    """

    def __init__(self, rho, cap, increasing=False, step=0.1):
        cuts = np.r_[-1.5, -0.5, 0.25, np.arange(0.8, 3.21, step), 3.5]
        z = np.arange(-6, 6, 0.01) + 0.005
        self.sums = np.add.outer(z, z)
        self.member = 1.0 * (np.searchsorted(cuts, z) == np.arange(len(cuts) + 1)[:, None])
        self.fine, capped = (
            np.exp(-(z[:, None] ** 2 - 2 * r * np.outer(z, z) + z**2) / (2 - 2 * r**2))
            for r in (rho, cap)
        )
        self.fine /= self.fine.sum()
        self.p = self.member @ self.fine @ self.member.T
        masses = self.p.sum(axis=0)
        count = len(masses)
        above = np.triu(np.ones((count, count)))[1:]
        most = above @ self.member @ (capped / capped.sum()) @ self.member.T @ above.T
        rows = [np.kron(above, above) / most.reshape(-1, 1)]
        bounds = [np.ones(most.size)]
        if increasing:
            falls = -np.diff(np.diag(1 / masses), axis=0)
            rows += [np.kron(falls, above), np.kron(above, falls)]
            bounds += [np.zeros(2 * most.size)]
        self.rows, self.bounds = np.vstack(rows), np.concatenate(bounds)
        ones, eye = np.ones((1, count)), np.eye(count)
        self.margins = np.vstack([np.kron(eye, ones), np.kron(ones, eye)[1:]])
        self.margins /= np.r_[masses, masses[1:]][:, None]

    def radius_for(self, level, t):
        """The least relative entropy at which the quantile is t, by a dense barrier method."""
        share = np.clip((self.sums - t) / 0.01 + 0.5, 0, 1)
        failing = (self.member @ (self.fine * share) @ self.member.T / self.p).ravel()
        p = self.p.ravel()
        equal = np.vstack([self.margins, failing / (1 - level)])
        rows, q = self.rows, p.copy()
        slack = np.maximum(self.bounds - rows @ q, 0.01)
        price, barrier = 1e-5 / slack, 1e-5
        for _ in range(80):
            missed = rows @ q + slack - self.bounds
            hessian = np.diag(1 / q) + (rows.T * (price / slack)) @ rows
            gradient = np.log(q / p) + rows.T @ ((barrier + price * missed) / slack)
            system = np.block([[hessian, equal.T], [equal, np.zeros((len(equal),) * 2)]])
            dq = np.linalg.solve(system, np.r_[-gradient, 1 - equal @ q])[: len(q)]
            ds = -missed - rows @ dq
            dp = (barrier - price * ds) / slack - price
            length = 0.95 / max(
                0.95, *(-(d / x).min() for d, x in [(dq, q), (ds, slack), (dp, price)])
            )
            q, slack, price = q + length * dq, slack + length * ds, price + length * dp
            barrier = 0.2 * np.mean(slack * price)
            if barrier < 1e-11 and np.abs(equal @ q - 1).max() < 1e-8:
                return special.rel_entr(q, p).sum()
        return np.inf


def _root(rising, first):
    while rising(first) < 0:
        first *= 1.5
    return optimize.brentq(rising, 0, first, rtol=1e-7)
