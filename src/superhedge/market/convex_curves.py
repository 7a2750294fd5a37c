"""Falling convex curves that pass between bids and asks."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask


@dataclass(frozen=True)
class Bands:
    """A curve meets a band if it is between its bid and ask. Slopes run from -`steepest` to 0.

    If any curve meets a set of bands, then so does the highest one under their asks. Its corners
    are asks, so only such curves need be tried.
    """

    strike: Array
    bid: Array
    ask: Array
    steepest: float
    roundoff: float

    def corners(self, among: Mask) -> Array:
        """The bands at which the highest curve under these asks bends, from left to right."""
        rows = np.flatnonzero(among)
        x, y = self.strike.tolist(), self.ask.tolist()
        hull: list[int] = []
        for k in rows[np.lexsort((self.ask[rows], self.strike[rows]))].tolist():
            if hull and x[hull[-1]] == x[k]:
                continue
            while len(hull) > 1:
                i, j = hull[-2:]
                if (y[j] - y[i]) * (x[k] - x[j]) < (y[k] - y[j]) * (x[j] - x[i]):
                    break
                hull.pop()
            hull.append(k)
        first = (self.ask + self.steepest * self.strike)[hull].argmin()
        return np.array(hull[first : self.ask[hull].argmin() + 1])

    def curve(self, corners: Array, at: Array) -> Array:
        """It is as steep as allowed before the first corner, and flat after the last."""
        before = np.maximum(self.strike[corners[0]] - at, 0)
        return np.interp(at, self.strike[corners], self.ask[corners]) + self.steepest * before

    def most_met(self, weight: Array) -> Mask:
        """The most bands that one curve meets. `weight` must rank larger sets first."""
        met = self._meets(self.curve(self.corners(weight > 0), self.strike))
        misses = 0
        while (~met).sum() > misses:
            misses = 4 * misses + 4
            met = self._meets(self.curve(self._best(weight, misses), self.strike))
        return met

    def _meets(self, prices: Array) -> Mask:
        return (self.bid - self.roundoff <= prices) & (prices <= self.ask + self.roundoff)

    def _best(self, weight: Array, misses: int) -> Array:
        """The best curve's corners, by dynamic programming over its last straight piece.

        For speed, it is only sure to be the best if it misses at most `misses` bands.
        """
        order = np.argsort(self.strike, kind="stable")
        run = self.strike - self.strike[:, None]  # [j, k] is from j to k
        first = (self._meets(self.ask[:, None] - self.steepest * run) & (run <= 0)) @ weight
        last = (self._meets(self.ask[:, None]) & (run > 0)) @ weight
        run = np.where(run > 0, run, np.nan)
        slope, low, high = (
            (price - self.ask[:, None]) / run
            for price in (self.ask, self.bid - self.roundoff, self.ask + self.roundoff)
        )
        # A convex curve stays above each of its pieces, so misses every later ask below one.
        limit = np.fmin(np.sort(high, axis=1)[:, min(misses, len(order) - 1), None], 0)
        allowed = (-self.steepest <= slope) & (slope <= limit)
        total = np.full(slope.shape, -np.inf)  # the weight met up to k, arriving from j
        for j in order:
            ends, later = np.flatnonzero(allowed[j]), np.flatnonzero(run[j] > 0)
            leaving = slope[j, ends]
            starts = np.flatnonzero(allowed[:, j])
            starts = starts[np.argsort(slope[starts, j])]
            so_far = np.maximum.accumulate(np.append(first[j], total[starts, j]))
            met = (low[j, later] <= leaving[:, None]) & (leaving[:, None] <= high[j, later])
            met &= self.strike[later] <= self.strike[ends, None]
            total[j, ends] = so_far[np.searchsorted(slope[starts, j], leaving, "right")]
            total[j, ends] += met @ weight[later]
        path, bound = [int((np.maximum(first, total.max(axis=0)) + last).argmax())], 0.0
        while True:
            k = path[-1]
            arriving = np.where(slope[:, k] <= bound, total[:, k], -np.inf)
            if arriving.max() <= first[k]:
                return np.array(path[::-1])
            path.append(int(arriving.argmax()))
            bound = slope[path[-1], k]
