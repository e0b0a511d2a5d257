"""The method written out naively, with none of the library's code, for runs whose scans share a grid."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp


def weights(frequency, prior):
    n = len(frequency)
    if prior == "per-bin" or n == 1:
        return np.ones(n)
    steps = np.diff(frequency)
    nearer = np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps])
    around = np.median(np.stack([np.pad(nearer, 2, "reflect")[k : k + n] for k in range(5)]), axis=0)
    width = np.where(nearer > 2 * around, around, nearer)
    if prior == "log":
        return width / frequency
    regular = abs(steps[1:] / steps[:-1] - 1) <= 0.1
    return np.ones(n) if width.max() <= 1.01 * width.min() or regular.sum() < len(regular) / 2 else width


class Reference:
    def __init__(self, run, reset=(), prior="uniform", threshold=3.455, planned_scans=2, rescan_depth=1):
        self.thresholds = np.broadcast_to(threshold, planned_scans)
        self.depths = np.r_[1, np.broadcast_to(rescan_depth, planned_scans - 1)]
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
        self.reached = [[] for _ in self.depths]
        status = np.array(
            [self.status([] if vetoed else rows) for rows, vetoed in zip(self.rows, self.vetoed, strict=True)]
        )
        self.negative, self.positive = ~self.off & (status == "negative"), ~self.off & (status == "positive")
        self.weight = weights(self.frequency, prior)
        self.void = self.positive.copy()
        for index in np.flatnonzero(~self.off & (status == "unfinished") & (self.a > 0)):
            near = ~self.off & (abs(self.frequency - self.frequency[index]) <= 2e-6 * self.frequency[index])
            logs = self.bpm(np.sqrt(self.a[index] / self.b[index]))[near]
            self.void[index] = logsumexp(logs, b=self.weight[near] / self.weight.sum()) >= np.log(20)
        medians = np.array([np.median(each or np.inf) for each in self.reached])
        self.depths = np.where(medians < 0.97 * self.depths, medians, self.depths)

    def status(self, rows):
        filled = 0
        for x, eta in rows:
            if eta >= 0.9 * self.depths[filled] * rows[0][1]:
                self.reached[filled].append(eta / rows[0][1])
                if x < self.thresholds[filled]:
                    return "negative"
                filled += 1
                if filled == len(self.thresholds):
                    return "positive"
        return "unfinished"

    def log_total_miss(self, mu):
        """F_n as the sum over the scan that first fails to click."""
        terms, all_clicked = [], 0
        for threshold, depth in zip(self.thresholds, self.depths, strict=True):
            terms.append(all_clicked + log_ndtr(threshold - depth * mu))
            all_clicked = all_clicked + log_ndtr(depth * mu - threshold)
        return np.logaddexp.reduce(terms)

    def bpm(self, g):
        return g**2 * self.a - g**4 * self.b / 2

    def ft(self, g):
        return np.where(self.negative, self.log_total_miss(g**2 * self.first), 0)

    def bt2(self, g):
        scans = zip(self.thresholds, self.depths, strict=True)
        found = sum(log_ndtr(g**2 * depth * self.first - x_t) - log_ndtr(-x_t) for x_t, depth in scans)
        return np.select([self.negative, self.positive], [self.ft(g) - self.log_total_miss(0.0), found], 0)

    def bt1(self, g):
        threshold = self.thresholds[0]

        def one(x, eta):
            if x >= threshold:
                return log_ndtr(g**2 * eta - threshold) - log_ndtr(-threshold)
            return log_ndtr(threshold - g**2 * eta) - log_ndtr(threshold)

        return np.array([sum(one(*row) for row in rows) for rows in self.rows]) * ~self.off

    def log_mean(self, framework, g, bins=slice(None)):
        weight = self.weight[bins]
        return logsumexp(getattr(self, framework)(g)[..., bins], b=weight / weight.sum(), axis=-1)

    def limit(self, framework, level=0.1, bins=slice(None)):
        stuck = self.off if framework == "bpm" else ~self.negative
        if self.weight[bins][stuck[bins]].sum() / self.weight[bins].sum() >= level:
            return None
        if framework == "ft" and self.void[bins].any():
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
