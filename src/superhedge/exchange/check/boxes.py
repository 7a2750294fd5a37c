"""Proved lower bounds on a claim's slack, over the part of each box that lies in its set."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check import multipliers
from superhedge.exchange.check.claim import Claim
from superhedge.modeling.intervals.matrix import Entries, along_least_vector, least_over_boxes
from superhedge.modeling.intervals.operations import Bounds
from superhedge.modeling.intervals.quadratic import Quadratic

SLOPE_BOX = 1e-7  # of the ranges; a Taylor model on so small a box gives the slopes at a point


@dataclass(frozen=True)
class Verdict:
    """By box. `bound` is infinite if the box lies outside the set.

    `point` is where the slack may be lowest, in the box's own coordinates from -1 to 1. `gain` is
    a guess at how much the bound loses to each axis.
    """

    bound: Array
    point: Array
    gain: Array


def bound_boxes(claim: Claim, low: Array, high: Array, enough: float, hints: Array) -> Verdict:
    """A bound is not raised once it is high `enough`. `hints` are multipliers to try, by box."""
    entries, inequalities = claim.over(low, high)
    models = dict(zip(claim.places, _models(entries, low), strict=True))
    bound, point = _least(models, enough)
    if claim.size == 1:
        bound = np.fmax(bound, entries[0].range.low)
    gain = sum(_gain(model) for model in models.values())
    verdict = Verdict(bound, point, gain)
    if not inequalities:
        return verdict
    edges = _models(inequalities, low)
    crosses = np.empty(hints.shape, bool)
    for k, (inequality, edge) in enumerate(zip(inequalities, edges, strict=True)):
        bound[np.fmax(edge.least(0.0)[0], inequality.range.low) > 0] = np.inf
        crosses[:, k] = np.logical_not(inequality.range.high <= 0)
    rows = np.flatnonzero((bound < enough) & crosses.any(axis=1))
    if len(rows):
        models = {place: model[rows] for place, model in models.items()}
        edges = [edge[rows] for edge in edges]
        found = _on_edge(models, edges, crosses[rows], hints[rows], enough)
        bound[rows] = np.maximum(bound[rows], found.bound)
        point[rows] = found.point
        gain[rows] += found.gain
    return verdict


def multipliers_at(claim: Claim, points: Array, low: Array, high: Array) -> Array:
    """A row for each of these minima. `low` and `high` are the whole ranges."""
    if not claim.inequality_count or not len(points):
        return np.zeros((len(points), claim.inequality_count))
    reach = SLOPE_BOX * (high - low)
    entries, inequalities = claim.over(points - reach, points + reach)
    slack = _scalar(dict(zip(claim.places, _models(entries, points), strict=True)))
    edges = _models(inequalities, points)
    normals = np.stack([edge.linear for edge in edges], axis=1) / SLOPE_BOX
    levels = np.stack([edge.constant for edge in edges], axis=1)
    units = np.nan_to_num((points - low) / (high - low))
    each = zip(slack.linear / SLOPE_BOX, normals, levels, units, strict=True)
    return np.array([multipliers.at_minimum(*one) for one in each])


def _on_edge(
    models: Entries, edges: list[Quadratic], crosses: Array, hints: Array, enough: float
) -> Verdict:
    slack = _scalar(models)
    usable = crosses & np.stack([np.isfinite(edge.error) for edge in edges], axis=1)
    weights = multipliers.by_ascent(slack, edges, usable)
    bound, point = _least(_lagrangian(models, edges, weights), enough)
    if hints.any():
        hinted, there = _least(_lagrangian(models, edges, hints * usable), enough)
        point = np.where((hinted > bound)[:, None], there, point)
        bound = np.maximum(bound, hinted)
    # Halving across an edge brings boxes that lie outside, even if the slack is level that way.
    shortfall = np.minimum(enough - bound, slack.size + abs(enough)).clip(min=0)
    gain = np.zeros_like(point)
    for k, edge in enumerate(edges):
        sway = _gain(edge) + abs(edge.linear)
        shares = np.nan_to_num(sway / sway.sum(axis=1, keepdims=True))
        gain += weights[:, k, None] * _gain(edge) + (crosses[:, k] * shortfall)[:, None] * shares
    return Verdict(bound, point, gain)


def _lagrangian(models: Entries, edges: list[Quadratic], weights: Array) -> Entries:
    """To add a number to the diagonal is to add it to every eigenvalue."""
    found = dict(models)
    for edge, weight in zip(edges, weights.T, strict=True):
        for i, j in found:
            if i == j:
                found[i, j] = found[i, j].plus(weight, edge)
    return found


def _models(bounds: list[Bounds], boxes: Array) -> list[Quadratic]:
    return [Quadratic.of(one.model, *boxes.shape) for one in bounds]


def _least(models: Entries, enough: float) -> tuple[Array, Array]:
    return models[0, 0].least(enough) if len(models) == 1 else least_over_boxes(models)


def _scalar(models: Entries) -> Quadratic:
    return models[0, 0] if len(models) == 1 else along_least_vector(models)


def _gain(model: Quadratic) -> Array:
    """The bound is exact for a parabola along one axis, so that counts for little."""
    crossed = abs(model.square).sum(axis=2) - abs(model.diagonal)
    return model.blame + 0.1 * crossed + 0.01 * abs(model.diagonal)
