"""Proved lower bounds on a claim's slack, over the part of each box that lies in its set."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check import multipliers
from superhedge.exchange.check.claim import Claim
from superhedge.modeling.intervals.matrix import (
    Entries,
    from_complement,
    least_at_corners,
    schur_complement,
)
from superhedge.modeling.intervals.operations import Bounds
from superhedge.modeling.intervals.quadratic import Quadratic

SLOPE_BOX = 1e-7  # of the ranges; a Taylor model on so small a box gives the slopes at a point
PROJECTIONS = 4


@dataclass(frozen=True)
class Verdict:
    """By box. `bound` is infinite if the box lies outside the set.

    `point` is where the slack may be lowest, in the box's own coordinates from -1 to 1. `gain` is
    a guess at how much the bound loses to each axis.
    """

    bound: Array
    point: Array
    gain: Array


@dataclass(frozen=True)
class Relaxed:
    """The models of a matrix's entries, and one `scalar` that stands for its least eigenvalue."""

    entries: Entries
    scalar: Quadratic

    @classmethod
    def of(cls, entries: Entries) -> "Relaxed":
        return cls(entries, entries[0, 0] if len(entries) == 1 else schur_complement(entries))

    def __getitem__(self, rows: Array) -> "Relaxed":
        return Relaxed({place: x[rows] for place, x in self.entries.items()}, self.scalar[rows])

    def plus(self, weights: Array, edges: list[Quadratic]) -> "Relaxed":
        """The Lagrangian. To add a number to the diagonal is to add it to every eigenvalue."""

        def raised(model: Quadratic) -> Quadratic:
            for weight, edge in zip(weights.T, edges, strict=True):
                model = model.plus(weight, edge)
            return model

        if len(self.entries) == 1:
            return Relaxed.of({(0, 0): raised(self.scalar)})
        entries = {(i, j): raised(x) if i == j else x for (i, j), x in self.entries.items()}
        return Relaxed(entries, raised(self.scalar))

    def least(self, enough: float) -> tuple[Array, Array]:
        bound, point = self.scalar.least(enough)
        if len(self.entries) == 1:
            return bound, point
        bound = from_complement(bound)
        rows = np.flatnonzero(bound < enough)
        if len(rows):
            at_corners, corners = least_at_corners(self[rows].entries)
            is_better = at_corners > bound[rows]
            bound[rows[is_better]] = at_corners[is_better]
            point[rows[is_better]] = corners[is_better]
        return bound, point


def bound_boxes(claim: Claim, low: Array, high: Array, enough: float, hints: Array) -> Verdict:
    """A bound is not raised once it is high `enough`. `hints` are multipliers to try, by box."""
    entries, inequalities = claim.over(low, high)
    slack = Relaxed.of(dict(zip(claim.places, _models(entries, low), strict=True)))
    bound, point = slack.least(enough)
    if claim.size == 1:
        bound = np.fmax(bound, entries[0].range.low)
    gain = np.sum([_gain(model) for model in slack.entries.values()], axis=0)
    if claim.size > 1:
        gain += _gain(slack.scalar)
    edges = _models(inequalities, low)
    crosses = np.empty(hints.shape, bool)
    for k, (inequality, edge) in enumerate(zip(inequalities, edges, strict=True)):
        bound[np.fmax(edge.least(0.0)[0], inequality.range.low) > 0] = np.inf
        crosses[:, k] = np.logical_not(inequality.range.high <= 0)
    rows = np.flatnonzero((bound < enough) & crosses.any(axis=1))
    if len(rows):
        edges = [edge[rows] for edge in edges]
        found = _on_edge(slack[rows], edges, crosses[rows], hints[rows], enough)
        bound[rows] = np.maximum(bound[rows], found.bound)
        point[rows] = found.point
        gain[rows] += found.gain
    return Verdict(bound, point, gain)


def multipliers_at(claim: Claim, points: Array, low: Array, high: Array) -> Array:
    """A row for each of these minima. `low` and `high` are the whole ranges."""
    if not claim.inequality_count or not len(points):
        return np.zeros((len(points), claim.inequality_count))
    reach = SLOPE_BOX * (high - low)
    entries, inequalities = claim.over(points - reach, points + reach)
    slack = Relaxed.of(dict(zip(claim.places, _models(entries, points), strict=True))).scalar
    edges = _models(inequalities, points)
    normals = np.stack([edge.linear for edge in edges], axis=1) / SLOPE_BOX
    levels = np.stack([edge.constant for edge in edges], axis=1)
    units = np.nan_to_num((points - low) / (high - low))
    each = zip(slack.linear / SLOPE_BOX, normals, levels, units, strict=True)
    return np.array([multipliers.at_minimum(*one) for one in each])


def _on_edge(
    slack: Relaxed, edges: list[Quadratic], crosses: Array, hints: Array, enough: float
) -> Verdict:
    usable = crosses & np.stack([np.isfinite(edge.error) for edge in edges], axis=1)
    weights = multipliers.by_ascent(slack.scalar, edges, usable)
    bound, point = slack.plus(weights, edges).least(enough)
    if hints.any():
        hinted, there = slack.plus(hints * usable, edges).least(enough)
        point = np.where((hinted > bound)[:, None], there, point)
        bound = np.maximum(bound, hinted)
    # Halving across an edge brings boxes that lie outside, even if the slack is level that way.
    shortfall = np.minimum(enough - bound, slack.scalar.size + abs(enough)).clip(min=0)
    gain = np.zeros_like(point)
    for k, edge in enumerate(edges):
        sway = _gain(edge) + abs(edge.linear)
        shares = np.nan_to_num(sway / sway.sum(axis=1, keepdims=True))
        gain += weights[:, k, None] * _gain(edge) + (crosses[:, k] * shortfall)[:, None] * shares
    return Verdict(bound, _moved_inside(point, edges), gain)


def _moved_inside(point: Array, edges: list[Quadratic]) -> Array:
    """By Newton steps on each inequality in turn. Only a point of the set can refute a claim."""
    for _ in range(PROJECTIONS):
        for edge in edges:
            excess = np.maximum(edge.at(point) + edge.error, 0.0)
            slopes = edge.slopes(point)
            slopes *= (abs(point) < 1) | (slopes * point > 0)
            step = (excess / np.square(slopes).sum(axis=1))[:, None] * slopes
            point = (point - np.nan_to_num(step, posinf=0.0, neginf=0.0)).clip(-1, 1)
    return point


def _models(bounds: list[Bounds], boxes: Array) -> list[Quadratic]:
    return [Quadratic.of(one.model, *boxes.shape) for one in bounds]


def _gain(model: Quadratic) -> Array:
    """The bound is exact for a parabola along one axis, so that counts for little."""
    crossed = abs(model.square).sum(axis=2) - abs(model.diagonal)
    return model.blame + 0.1 * crossed + 0.01 * abs(model.diagonal)
