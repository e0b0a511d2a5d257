"""The method written out naively, with none of the library's code, for runs whose scans share a grid."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp


class Reference:
    def __init__(self, run, reset=(), prior="uniform", threshold=3.455, planned_scans=2):
        self.threshold, self.planned = threshold, planned_scans
        self.frequency, owner = np.unique(run.frequency_hz, return_inverse=True)
        n = len(self.frequency)
        self.rows = [[] for _ in range(n)]
        self.vetoed = np.zeros(n, bool)
        for row in np.argsort(run.scan.astype(float), kind="stable"):
            self.vetoed[owner[row]] |= run.veto[row]
            if run.sensitivity[row] > 0 and not np.isnan(run.excess[row]):
                self.rows[owner[row]].append((run.excess[row], run.sensitivity[row]))
        self.off = self.vetoed | np.array([not rows for rows in self.rows])
        for low, high in reset:
            self.off |= (low <= self.frequency) & (self.frequency <= high)
        self.a = np.array([sum(x * eta for x, eta in rows) for rows in self.rows]) * ~self.off
        self.b = np.array([sum(eta**2 for _, eta in rows) for rows in self.rows]) * ~self.off
        self.first = np.array([rows[0][1] if rows else 0 for rows in self.rows])
        self.negative = ~self.off & [any(x < threshold for x, _ in r[:planned_scans]) for r in self.rows]
        self.positive = ~self.off & ~self.negative & [len(rows) >= planned_scans for rows in self.rows]
        self.weight = np.ones(n)
        if prior == "log" and n > 1:
            steps = np.diff(self.frequency)
            self.weight = np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps]) / self.frequency

    def log_total_miss(self, mu):
        """F_n as the sum over the scan that first fails to click."""
        miss, click = log_ndtr(self.threshold - mu), log_ndtr(mu - self.threshold)
        return np.logaddexp.reduce([miss + scan * click for scan in range(self.planned)])

    def bpm(self, g):
        return g**2 * self.a - g**4 * self.b / 2

    def ft(self, g):
        return np.where(self.negative, self.log_total_miss(g**2 * self.first), 0)

    def bt2(self, g):
        found = self.planned * (log_ndtr(g**2 * self.first - self.threshold) - log_ndtr(-self.threshold))
        return np.select([self.negative, self.positive], [self.ft(g) - self.log_total_miss(0.0), found], 0)

    def bt1(self, g):
        def one(x, eta):
            if x >= self.threshold:
                return log_ndtr(g**2 * eta - self.threshold) - log_ndtr(-self.threshold)
            return log_ndtr(self.threshold - g**2 * eta) - log_ndtr(self.threshold)

        return np.array([sum(one(*row) for row in rows) for rows in self.rows]) * ~self.off

    def log_mean(self, framework, g, bins=slice(None)):
        weight = self.weight[bins]
        return logsumexp(getattr(self, framework)(g)[..., bins], b=weight / weight.sum(), axis=-1)

    def limit(self, framework, level=0.1, bins=slice(None)):
        stuck = self.off if framework == "bpm" else ~self.negative
        if self.weight[bins][stuck[bins]].sum() / self.weight[bins].sum() >= level:
            return None
        if framework == "ft" and self.positive[bins].any():
            return None
        grid = np.geomspace(1e-2, 1e4, 700 if framework == "bpm" else 8)
        if framework == "bpm":
            peaks = np.argsort(-(np.maximum(self.a, 0) ** 2) / (self.b + 1e-300))[:30]
            grid = np.unique(np.r_[grid, np.sqrt(np.abs(self.a[peaks]) / (self.b[peaks] + 1e-300))])
        last = np.flatnonzero(self.log_mean(framework, grid[:, None], bins) > np.log(level))[-1]
        return brentq(lambda g: self.log_mean(framework, g, bins) - np.log(level), *grid[last : last + 2])

    def candidates(self, cluster):
        score = np.maximum(self.a, 0) ** 2 / (2 * self.b + 1e-300)
        found = []
        for index in np.flatnonzero(score > 0):
            members = np.flatnonzero(
                abs(self.frequency - self.frequency[index]) <= cluster * self.frequency[index]
            )
            if members[score[members].argmax()] == index:
                found.append((-score[index], self.frequency[index]))
        return [frequency for _, frequency in sorted(found)]
