"""Fewer legs and whole contracts, for a hedge with too many legs to try each choice."""

import math

import numpy as np
from scipy import sparse

from superhedge.arrays import Array, Mask
from superhedge.desk.legs import FewLegs, Rules
from superhedge.desk.pace import Pace
from superhedge.desk.trials import DUST, Legs, Priced, Trials
from superhedge.exchange.master.master import Master
from superhedge.hedging.book.setting import BookSetting

REWEIGHTINGS = 4
SMALL = 0.02  # of the usual leg; a smaller one is charged as if it were that large
CLOSER = 4.0  # times the charge on net orders, each time that there are too many of them
MOST_TRIES = 6
BATCH = 4  # one in this many of the open legs is made whole before the rest are solved again
LAST = 6  # legs that are tried both ways


class BookLegs(FewLegs):
    """A leg here is a contract in one sub-portfolio. `rules.max_legs` counts the net orders."""

    most_choices = 2

    def __init__(
        self, master: Master, setting: BookSetting, allowed: Mask, rules: Rules, pace: Pace
    ) -> None:
        super().__init__(master, setting.instruments, allowed, rules, pace)
        self.setting, self.is_traded = setting, ~setting.listed.is_cash
        self.free = self.free & allowed

    def fits(self, point: Priced | None) -> bool:
        if point is None:
            return False
        orders = self.setting.netted(point.weights)[self.is_traded]
        return bool((abs(orders) > DUST).sum() <= (self.rules.max_legs or math.inf))

    def few_legs(self, trials: Trials, point: Priced) -> Legs:
        """Each leg and each net order is charged about `min_saving`, and those that pay stay.

        The charge is by size, at a rate that is set again and again to that saving over the size.
        """
        closeness = 1.0
        for attempt in range(REWEIGHTINGS + MOST_TRIES):
            if attempt >= REWEIGHTINGS:
                if self.fits(trials.on(point.legs)):
                    break
                closeness *= CLOSER
            if not point.legs or not (charged := self._charged(trials, point, closeness)):
                break
            point = charged
        return point.legs

    def _charged(self, trials: Trials, point: Priced, closeness: float) -> Priced | None:
        legs, contract = np.array(sorted(point.legs)), self.setting.contract
        own = sparse.eye(len(contract), format="csr")[legs]
        place = np.unique(contract[legs], return_inverse=True)[1]
        net = sparse.csr_matrix(
            (np.ones(len(legs)), (place, legs)), (place.max() + 1, len(contract))
        )
        sums = sparse.vstack([own, net], "csr")
        sizes = abs(sums @ point.weights)
        small = max(SMALL * np.median(sizes[: len(legs)]), self.rules.lot or 0.0)
        shares = np.append(np.full(len(legs), 0.5), np.full(net.shape[0], 0.5 * closeness))
        saving = max(self.rules.min_saving, self.rules.gap / len(legs))
        return trials.charged(point.legs, sums, shares * saving / (sizes + small))

    def in_lots(self, trials: Trials, legs: Legs, lot: float) -> Priced | None:
        """Some legs are made whole, the others adapt, and so on. The nearest to whole go first."""
        fixed = np.where(self.free, np.nan, 0.0)
        fixed[list(legs)] = np.nan
        point = trials.fixed(fixed)
        while point and (left := np.flatnonzero(np.isnan(fixed) & ~self.listed.is_cash)).size:
            self.pace.require_time()
            lots = point.weights[left] / lot
            off = abs(lots - lots.round())
            count = max(len(left) // BATCH, int((off < 1e-4).sum()), 1)
            order = np.argsort(off, kind="stable")[:count]
            point, fixed = self._whole(trials, fixed, left[order], lots[order], lot, len(left))
        return point

    def _whole(
        self, trials: Trials, fixed: Array, legs: Array, lots: Array, lot: float, left: int
    ) -> tuple[Priced | None, Array]:
        """As many of these legs at their nearest whole as leave a hedge, or one the other way."""

        def tried(some: Array, whole: Array) -> tuple[Priced | None, Array]:
            trial = fixed.copy()
            trial[some] = whole * lot + 0.0
            return trials.fixed(trial), trial

        while len(legs) > 1:
            if (found := tried(legs, lots.round()))[0]:
                return found
            legs, lots = legs[: len(legs) // 2], lots[: len(lots) // 2]
        nearest = tried(legs, lots.round())
        if nearest[0] and left > LAST:
            return nearest
        other = tried(legs, lots.round() + np.where(lots > lots.round(), 1, -1))
        return min(nearest, other, key=lambda found: found[0].value if found[0] else math.inf)
