"""docs/methods/forecaster.md, formula by formula, with loops over the days and every cell listed.

It shares nothing with the estimators, uses the page's letters, and ends before the tiles. A series
`y` has the events of each day. A table of `events` has a row for each day and a column for each
cell of a `Grid`.
"""

from functools import cache
from itertools import groupby, product
from statistics import median_low

import numpy as np
from scipy import optimize, special, stats

from tests.estimators.dense_multiscale import FLOOR, best_weights, unit

YEAR = 365.2425


def r(y):
    return 2 * np.sqrt(y + 3 / 8)


def whole_weeks(recorded):
    """Give a row of days for each week that was recorded whole, counted back from today."""
    weeks = np.arange(len(recorded) % 7, len(recorded)).reshape(-1, 7)
    return weeks[recorded[weeks].all(axis=1)]


# One-off surges


def surge_weights(y, recorded):
    """Give the weight of each day's events."""
    days, weights = whole_weeks(recorded), np.ones(len(y))
    weeks = y[days].sum(axis=1)
    if len(weeks) < 12:
        return weights
    mirrored = np.pad(weeks, 13, "reflect")
    u = np.array([np.median(mirrored[w : w + 27]) for w in range(len(weeks))])
    excess = (r(weeks) - r(u)) / max(1.4826 * np.median(abs(r(weeks) - r(u))), 1)
    runs = [list(run) for high, run in groupby(range(len(weeks)), lambda w: excess[w] > 2) if high]
    surges = [run for run in runs if excess[run].sum() > 5 * np.sqrt(len(run))]
    if len(surges) > len(y) / YEAR + 1:
        return weights

    def recurs(week):
        apart = abs(days[excess > 3, 0] - days[week, 0])
        return any(abs(gap - years * YEAR) <= 21 for gap in apart for years in range(1, 7))

    for run in surges:
        if run[-1] < len(weeks) - 1 and sum(map(recurs, run)) <= len(run) / 2:
            for w in run:
                weights[days[w]] = max(u[w], 1) / weeks[w]
    return weights


# How many


def weekday_profile(y, recorded, prior):
    """Give π. The weekday of day t is t % 7."""
    f, d = np.zeros(7), np.zeros(7)
    for t in np.flatnonzero(recorded):
        fading = 2 ** (-(len(y) - 1 - t) / (26 * 7))
        f[t % 7] += fading * y[t]
        d[t % 7] += fading * prior[t % 7]
    d *= f.sum() / d.sum()
    table = y[whole_weeks(recorded)]
    pearson = stats.chi2_contingency(table[table.any(axis=1)][:, table.any(axis=0)], False)
    f, d = np.array([f, d]) / max(pearson.statistic / max(pearson.dof, 1), 1)

    def log_marginal(a):
        gammas = special.gammaln(f + a) - special.gammaln(a)
        return np.sum(gammas + a * np.log(a) - (f + a) * np.log(d + a))

    shapes = np.geomspace(0.1, 10_000, 11)
    ratio = special.softmax(list(map(log_marginal, shapes))) @ [(f + a) / (d + a) for a in shapes]
    return prior * ratio / np.mean(prior * ratio)


def rates(y, e, o):
    """Give the rate for each half-life."""
    fading = 2 ** (-(o - 1 - np.arange(o)) / np.array([[4], [14], [60], [240]]))
    m = (y[:o].sum() + 0.1) / max(e[:o].sum(), 1)
    return (fading @ y[:o] + 0.1 * m) / (fading @ e[:o] + 0.1)


class Totals:
    """How many events a slice will have. `dataset` is the same for all the dataset's events."""

    def __init__(self, y, recorded, D, L=0, dataset=None):
        self.y, self.recorded, self.D, self.L, self.dataset = y, recorded, D, L, dataset
        self.T = T = len(y)
        self.profile = weekday_profile(y, recorded, dataset.profile if dataset else np.ones(7))
        self.e = recorded * self.profile[np.arange(T) % 7]
        self.smoothed = np.zeros(T)
        for t in np.flatnonzero(recorded):
            apart = np.arange(T) - t
            gaussian = np.exp(-(apart**2) / (2 * 12**2)) * (abs(apart) <= 36)
            self.smoothed[t] = np.average(y, weights=gaussian * recorded)
        self.complete = {
            o
            for o in range(1, T - L - D + 1)
            if recorded[o - 1] and recorded[self.span(o)].mean() >= 0.9
        }
        self.origins = [  # latest first
            o for o in sorted(self.complete)[::-1] if recorded[:o].sum() >= recorded.sum() / 3
        ]
        self.plain_forecasts = cache(self.plain_forecasts)
        self.v = self.combination_weights()

    def span(self, o):
        return np.arange(o + self.L, o + self.L + self.D)

    def W(self, o):
        return self.profile[self.span(o) % 7].sum()

    def Y(self, y, o):
        return y[self.span(o)].sum(axis=0) / self.recorded[self.span(o)].mean()

    def plain_forecasts(self, o):
        y, D, star = self.y, self.D, self.smoothed
        backs = [round(years * YEAR) for years in range(1, 7) if years * YEAR > self.L + D + 36]
        then = [
            o - back for back in backs if o - back in self.complete and self.W(o - back) > D / 4
        ]
        dates = (sum(self.Y(y, p) * D / self.W(p) for p in then) + 5) / (
            sum(D * rates(y, self.e, p) for p in then) + 5
        )
        season = (sum(self.Y(star, p) for p in then) + 5) / (
            sum(D * rates(star, self.recorded, p) for p in then) + 5
        )
        rate = rates(y, self.e, o)
        found = [rate, rate * season, rate * dates]
        if whole := self.dataset:
            share = rate / rates(whole.y, whole.e, o)
            found.append(share[1:] * whole.combination(o) / whole.W(o))
        return self.W(o) * np.concatenate(found)

    def combination_weights(self):
        forecasts = np.array([self.plain_forecasts(o) for o in self.origins[:730]])
        came = np.array([self.Y(self.y, o) for o in self.origins[:730]])
        K = forecasts.shape[1]

        def errors(v):
            return (forecasts @ v - came) ** 2 / (forecasts.mean(axis=1) + 1)

        def loss(v, noise):
            return errors(v).sum() / (self.D * (noise + 0.1)) + ((v - 1 / K) ** 2).sum() / 0.3**2

        v = np.full(K, 1 / K)
        simplex = {"bounds": [(0, 1)] * K, "constraints": optimize.LinearConstraint([1] * K, 1, 1)}
        for _ in range(3):
            v = optimize.minimize(loss, v, errors(v).mean(), "SLSQP", tol=1e-12, **simplex).x
        return v

    def combination(self, o):
        return self.plain_forecasts(o) @ self.v

    def shift_within(self, k):
        """Give the odds of a shift in the last k weeks, the new rate, and its exposure."""
        weeks = self.y[whole_weeks(self.recorded)].sum(axis=1)
        b = min(len(weeks) - k, 12)
        if b < k:
            return 0, 0, 0

        def x(end):
            return r(np.median(weeks[end - k : end])) - r(weeks[end - k - b : end - k].mean())

        level = weeks[-k - b : -k].mean() + 1
        earlier = [abs(x(end)) for end in range(k + b, len(weeks) - k + 1)]
        phi = max(np.diff(weeks[:-k]).var() / 2 / (weeks[:-k].mean() + 1), 1)
        least = np.sqrt(phi * (np.pi / (2 * k) + 1 / b) + 0.05**2 * level)
        steady = max(1.4826 * np.median(earlier or [0]), least)
        shifted = np.sqrt(steady**2 + 0.5**2 * max(level, np.median(weeks[-k:])))
        with_shift, without = stats.norm.pdf(x(len(weeks)), 0, [shifted, steady])

        def since(j):
            return self.y[-j:].sum() + 0.5, self.e[-j:].sum()

        def rise(j):
            events, exposure = since(j)
            return events * np.log(events / (exposure * level / 7)) - events + exposure * level / 7

        events, exposure = since(max(range(7 * k // 2 + 1, 7 * k + 1), key=rise))
        return 0.03 * with_shift / without, events / exposure, exposure

    def forecast(self):
        """Give μ and U."""
        odds, new_rates, exposures = np.transpose([self.shift_within(k) for k in (3, 5, 9)])
        P, W, C = odds.sum() / (1 + odds.sum()), self.W(self.T), self.combination(self.T)
        R, E = unit(odds) @ new_rates, unit(odds) @ exposures
        return (1 - P) * C + P * R * W, P * (1 - P) * (R * W - C) ** 2 + P * W**2 * R / max(E, 1)


# Where


def damp(events):
    damped = events.copy()
    for end in range(len(events), 0, -7):
        week = slice(max(end - 7, 0), end)
        damped[week] /= np.sqrt(np.maximum(events[week].sum(axis=0), 1))
    return damped


def fading(o, h):
    return 2 ** (-(o - np.arange(o)) / h)


def temporal_kernels(o, T, D, L):
    """Give each kernel's weight of every day before the origin."""
    t, span, kernels = np.arange(o), np.arange(o + L, o + L + D), {}
    if T > YEAR:
        apart = span.mean() - t
        delta = apart - YEAR * np.maximum(np.round(apart / YEAR), 1)
        bell = np.exp(-(delta**2) / (2 * (20**2 + (D / 3) ** 2)))
        kernels["season"] = fading(o, 1500) * (bell + 1e-6)
    if D < 14 and D != 7:
        kernels["weekday"] = fading(o, 1500) * [sum(span % 7 == day % 7) for day in t]
    return kernels | {h: fading(o, h) for h in (7, 42, 250, 1500)}


def validation_origins(T, D, L):
    step = max(min(D, T // 16), 1)
    latest = T - L - step
    return [latest, *range(latest - step, T // 2 - 1, -step)][:52]


def renewals(origins):
    """Give, for each origin, the one whose measures it uses."""
    uses, in_use = {}, 0
    for o in sorted(origins):
        uses[o] = in_use = o if o > 1.15 * in_use else in_use
    return uses


class Pattern:
    """Where a slice's events will fall. `groups` has the tables of all the dataset's slices."""

    def __init__(self, grid, events, groups, D, L=0):
        self.grid, self.events, self.D, self.L, self.T = grid, events, D, L, len(events)
        self.damped, self.groups = damp(events), [sum(groups), *groups]
        self.origins = validation_origins(self.T, D, L)
        self.measured_at = renewals(self.origins) | {self.T: self.T}
        self.kinship = self.best_kinship()

    def relatives(self, o):
        """Give the dataset and each group: first plain, and then as square roots."""
        counts = [fading(o, 1500) @ group[:o] for group in self.groups]
        return [unit(n) for n in [*counts, *np.sqrt(counts)]]

    def best_kinship(self):
        middle = median_low(set(self.measured_at.values()))
        values = np.column_stack([*self.relatives(middle), unit(self.grid.ground)])
        later = self.events[middle:].sum(axis=0)
        w = best_weights(values[later > 0], later[later > 0], 0.1)
        return unit(w[:-1] * [group is not self.events for group in 2 * self.groups])

    def components(self, o):
        """Give each under its kind, and its kernel if it has one."""
        relatives = self.relatives(self.measured_at[o])
        pool = relatives[len(self.groups)]
        kin = self.kinship @ relatives + pool / 1000
        measures = {"ground": self.grid.ground, "pool": pool, "kin": kin}
        kernels = temporal_kernels(o, self.T, self.D, self.L)
        m = {name: kernel @ self.damped[:o] for name, kernel in kernels.items()}
        p = {(name, None): unit(g) for name, g in measures.items()}
        p |= {("damped", name): unit(m[name]) for name in kernels}
        for h, d in product((42, 250, 1500), (1, 4, 16)):
            p["discounted", d, h] = unit(np.maximum(m[h] - d, 0))
        p |= {("undamped", h): unit(kernels[h] @ self.events[:o]) for h in (250, 1500)}
        m["places"] = np.minimum(m[1500], 0.5)
        for z, along, name in product(self.grid.zooms, measures, m):
            p[along, z, name] = self.grid.spread(unit(m[name]), measures[along], z)
        return p

    def validation(self, sample=8_000):
        """Give the components' values at the entries of earlier spans, and the entries' counts."""
        values, counts, spans = [], [], 0
        for o in self.origins:
            span = self.events[o + self.L : o + self.L + self.D]
            if not span.any() or not self.events[:o].any():
                continue
            entries, most = np.argwhere(span.T), sample // min(len(self.origins), 12)
            p = np.column_stack(list(self.components(o).values()))
            for cell, day in entries[:: -(-len(entries) // most)]:
                values.append(p[cell])
                counts.append(span[day, cell])
            spans += 1
            if spans >= 12 and len(counts) >= sample:
                break
        return np.array(values), np.array(counts)

    def problem(self, before=None):
        """Give the arguments of `best_weights`. `before` has the weights of the slice before."""
        (values, counts), K = self.validation(), len(self.components(self.T))
        prior = np.full(K, 2 / K) + (0 if before is None else 100 * before)
        return values.reshape(-1, K), len(counts) * unit(counts), prior

    def mixture(self, weights):
        p = self.components(self.T)
        return unit(weights @ list(p.values()) + FLOOR * p["ground", None])


# Intervals


def negative_binomial(mean, variance):
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


def dispersion(foretold, came):
    """Give c, v², and each place's ρ, from tables by span and place."""

    def variance(c, v2):
        return foretold * (1 + c + v2 * foretold)

    def log_likelihood(c, v2):  # of counts that need not be whole
        p, size = foretold / variance(c, v2), foretold**2 / (variance(c, v2) - foretold)
        ways = special.gammaln(came + size) - special.gammaln(size) - special.gammaln(came + 1)
        return np.sum(ways + size * np.log(p) + came * np.log(1 - p))

    grid = list(product(np.geomspace(0.02, 40, 12), np.geomspace(0.015, 1, 14) ** 2))
    c, v2 = special.softmax([log_likelihood(*point) for point in grid]) @ grid
    own = ((came - foretold) ** 2).sum(axis=0) / variance(c, v2).sum(axis=0)
    spans = len(foretold) * foretold.mean(axis=0) / (foretold.mean(axis=0) + 1)
    return c, v2, (spans * own + 30) / (spans + 30)


def interval(mu, U, foretold, came, level):
    c, v2, rho = dispersion(foretold, came)
    variance = np.maximum(rho * mu * (1 + c + v2 * mu) + U, 1.001 * mu)
    return negative_binomial(mu, variance).interval(level)


def separate_origins(totals):
    return [o for o in totals.origins if (totals.origins[0] - o) % totals.D == 0][:78]


def record(totals):
    """Give what the combination foretold of earlier spans, and what came."""
    pairs = [(totals.combination(o), totals.Y(totals.y, o)) for o in separate_origins(totals)]
    return np.transpose(pairs)


def regional_intervals(totals, events, masses, level):
    """`events` has a column for each region, and `masses` the density's share of each.

    The last region is the ground outside all the others.
    """
    origins, regions = separate_origins(totals), len(masses)

    def shares(o):
        faded = [fading(o, h) @ events[:o] for h in (7, 42, 250, 1500)]
        return np.transpose([*map(unit, faded[:3]), unit(faded[3] + regions / 2 * masses)])

    came = np.array([totals.Y(events, o) for o in origins])
    w = best_weights(np.array([shares(o) for o in origins])[came > 0], came[came > 0], 1)
    foretold = np.array([totals.combination(o) * shares(o) @ w for o in origins])
    mu, U = totals.forecast()
    U = masses**2 * U + (mu * (masses - shares(totals.T) @ w)) ** 2
    return interval(mu * masses[:-1], U[:-1], foretold[:, :-1], came[:, :-1], level)
