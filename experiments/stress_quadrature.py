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
                if margin @ np.abs(scale / before - 1) < 1e-11:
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


def _root(rising, first):
    while rising(first) < 0:
        first *= 1.5
    return optimize.brentq(rising, 0, first, rtol=1e-7)
