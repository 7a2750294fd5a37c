"""The branch and bound of a proof. It halves the boxes with the lowest bounds, many at a time."""

import time

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.boxes import bound_boxes, multipliers_at
from superhedge.exchange.check.claim import Claim
from superhedge.modeling.intervals.matrix import corner_count

MOST_AT_ONCE = 2048  # boxes; their arrays still fit the cache
FEWEST_AT_ONCE = 128  # fewer take as long, because the time goes to Python
MOST_NUMBERS = 4_000_000  # in the arrays of one batch
MOST_WAITING = 10_000_000  # coordinates of open boxes, which bounds the memory
NARROWEST = 2.0**-60  # of a range; a box is not halved further
MOST_POINTS = 16  # that are kept
APART = 0.01  # of a range, between the points that are kept
ROUNDS_AFTER_VIOLATION = 6  # in which a deeper point is sought, to make a better cut
NEAR_ENOUGH = 1.01  # times a violation, for a bound on it
OUTSIDE = 1e-12  # an inequality so near zero at a point may be off by rounding alone


class Branching:
    """`points` are the lowest that it met in the set, with their `slack`."""

    def __init__(
        self, claim: Claim, low: Array, high: Array, tolerance: float, known: Array
    ) -> None:
        self.claim, self.low, self.high, self.tolerance = claim, low, high, tolerance
        width = len(low)
        self.widths = np.where(high > low, high - low, 1.0)
        self.points, self.slack = np.empty((0, width)), np.empty(0)
        self.box_count = self.point_count = 0
        # The open boxes by axis and end, with their bounds and what halving each axis may gain.
        self._boxes = np.stack([low, high], axis=1)[None]
        self._bounds = np.array([-np.inf])
        self._gains = np.ones((1, width))
        self._closed = np.inf  # the least bound of the other boxes
        self._undefined: Array | None = None  # a point of the set that has no slack
        numbers = (len(claim.places) + claim.inequality_count) * (width + 1) ** 2
        if claim.size > 1:
            numbers += corner_count(width) * claim.size**2
        self._batch = int(np.clip(MOST_NUMBERS // numbers, 2, MOST_AT_ONCE))
        known = known.reshape(len(known), width).clip(low, high)
        self._visit(known)
        self._minima = known[self._spread_out(known, claim.at(known)[0])]
        self._hints = multipliers_at(claim, self._minima, low, high)

    @property
    def bound(self) -> float:
        return float(self._bounds.min(initial=self._closed))

    def lowest_box(self) -> Array:
        """Where the proof is furthest from done: a pair of ends for each axis."""
        if self._undefined is not None:
            return np.stack([self._undefined] * 2, axis=1)
        if self._is_violated:
            return np.stack([self.points[0]] * 2, axis=1)
        return self._boxes[self._order()[0]]

    def run(self, deadline: float) -> str:
        """Why it could not prove the claim. That is empty if it did."""
        whole = self._boxes
        self._keep(np.array([False]))
        self._add(whole, np.array([-np.inf]))
        spare_rounds, obstacle = ROUNDS_AFTER_VIOLATION, ""
        while len(self._boxes) and spare_rounds and not obstacle:
            obstacle = self._obstacle(deadline) or self._branch()
            spare_rounds -= self._is_violated
        if self._is_violated:
            return f"the slack falls to {self.slack[0]:.3g}"
        return obstacle

    @property
    def _is_violated(self) -> bool:
        return bool(self.slack.min(initial=0.0) < -2 * self.tolerance)

    @property
    def _enough(self) -> float:
        least = float(self.slack.min(initial=0.0))
        if self._is_violated:
            return NEAR_ENOUGH * least
        return max(least - self.tolerance, -2 * self.tolerance)

    def _obstacle(self, deadline: float) -> str:
        if self._undefined is not None:
            return "the slack is undefined at a point"
        if time.perf_counter() > deadline:
            return "the time ran out"
        if self._boxes.size > MOST_WAITING:
            return "too many boxes are open"
        return ""

    def _order(self) -> Array:
        """The lowest first. Of equals the newest go first, so that a pole is soon closed in on."""
        return len(self._bounds) - 1 - np.argsort(self._bounds[::-1], kind="stable")

    def _branch(self) -> str:
        chosen = self._order()[: self._batch // 2]
        boxes, bounds, gains = self._boxes[chosen], self._bounds[chosen], self._gains[chosen]
        is_stuck = ~self._can_halve(boxes).any(axis=1)
        if is_stuck.any():
            if np.isinf(bounds[is_stuck.argmax()]):
                return "the slack may have a pole or be undefined"
            return "the slack jumps, or rounding errors exceed the tolerance"
        others = np.ones(len(self._boxes), bool)
        others[chosen] = False
        self._keep(others)
        while True:
            boxes, gains = self._halved(boxes, gains)
            bounds = np.repeat(bounds, 2)
            is_full = 2 * len(boxes) > min(FEWEST_AT_ONCE, self._batch)
            if is_full or not self._can_halve(boxes).any(axis=1).all():
                break
        self._add(boxes, bounds)
        return ""

    def _can_halve(self, boxes: Array) -> Array:
        low, high = boxes[:, :, 0], boxes[:, :, 1]
        middle = low / 2 + high / 2
        return (low < middle) & (middle < high) & (high - low > NARROWEST * self.widths)

    def _halved(self, boxes: Array, gains: Array) -> tuple[Array, Array]:
        # The gain at a jump never falls, so the width counts too.
        widths = (boxes[:, :, 1] - boxes[:, :, 0]) / self.widths
        scores = (gains + np.finfo(float).tiny) * widths**0.25
        axes = np.where(self._can_halve(boxes), scores, -1.0).argmax(axis=1)
        rows = np.arange(len(boxes))
        middle = (boxes[rows, axes] / 2).sum(axis=1)
        halves = np.repeat(boxes, 2, axis=0)
        halves[2 * rows, axes, 1] = middle
        halves[2 * rows + 1, axes, 0] = middle
        gains = gains.copy()
        gains[rows, axes] /= 4
        return halves, np.repeat(gains, 2, axis=0)

    def _add(self, boxes: Array, inherited: Array) -> None:
        low, high = boxes[:, :, 0], boxes[:, :, 1]
        centres = low / 2 + high / 2
        verdict = bound_boxes(self.claim, low, high, self._enough, self._hints_near(centres))
        bounds = np.maximum(verdict.bound, inherited)
        self.box_count += len(boxes)
        lowest = (centres + verdict.point * (high - low) / 2).clip(low, high)
        self._visit(np.vstack([lowest[bounds < np.inf], centres[bounds < self._enough]]))
        self._boxes = np.concatenate([self._boxes, boxes])
        self._bounds = np.concatenate([self._bounds, bounds])
        self._gains = np.concatenate([self._gains, np.nan_to_num(verdict.gain)])
        is_closed = self._bounds >= self._enough
        self._closed = self._bounds[is_closed].min(initial=self._closed)
        self._keep(~is_closed)

    def _keep(self, mask: Array) -> None:
        self._boxes = self._boxes[mask]
        self._bounds = self._bounds[mask]
        self._gains = self._gains[mask]

    def _hints_near(self, points: Array) -> Array:
        if not self._hints.any():
            return np.zeros((len(points), self.claim.inequality_count))
        distances = abs((points[:, None] - self._minima) / self.widths).sum(axis=2)
        return self._hints[distances.argmin(axis=1)]

    def _visit(self, points: Array) -> None:
        slack, inequalities = self.claim.at(points)
        self.point_count += len(points)
        is_undefined = np.isnan(slack) & (inequalities < -OUTSIDE).all(axis=1)
        if is_undefined.any():
            self._undefined = points[is_undefined.argmax()]
        counts = (inequalities <= OUTSIDE).all(axis=1) & ~np.isnan(slack)
        points = np.vstack([self.points, points[counts]])
        slack = np.concatenate([self.slack, slack[counts]])
        kept = self._spread_out(points, slack)
        self.points, self.slack = points[kept], slack[kept]

    def _spread_out(self, points: Array, slack: Array) -> list[int]:
        """The lowest points, but none beside a lower one."""
        left, kept = np.argsort(slack), list[int]()
        while len(left) and len(kept) < MOST_POINTS:
            kept.append(left[0])
            left = left[(abs(points[left] - points[left[0]]) > APART * self.widths).any(axis=1)]
        return kept
