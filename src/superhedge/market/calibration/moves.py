"""How the fits of earlier days moved, and what they left unexplained."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.market.calibration.heston_fit import Fit
from superhedge.pricing.shapes import SHAPES, smile_shapes

MOST_DAYS = 16
COVERED = 0.8  # of the moves of each parameter; the corners of the box hold rarer ones


@dataclass(frozen=True)
class Moves:
    """How far each parameter may move from today's value; `errors` are shares of volatility."""

    reach: dict[str, float]
    errors: dict[str, float]

    def at_least(self, floor: "Moves") -> "Moves":
        return Moves(
            {name: max(x, floor.reach[name]) for name, x in self.reach.items()},
            {name: max(x, floor.errors[name]) for name, x in self.errors.items()},
        )


def days_to_fit(
    dates: Sequence[datetime.date], today: datetime.date, horizon: float
) -> list[datetime.date]:
    """Days before today, evenly spread over the last year, or two horizons if that is longer."""
    days = [day for day in dates if 0 < (today - day).days <= 365 * max(1, 2 * horizon)]
    picks = np.linspace(0, len(days), min(len(days), MOST_DAYS), endpoint=False).astype(int)
    return [days[i] for i in picks]


def moves(fits: Sequence[Fit], horizon: float) -> Moves:
    """From neighbouring days, and all pairs at most `horizon` apart. Fits are in order of date."""
    years = np.array([fit.market["date"].toordinal() for fit in fits]) / 365
    first, second = np.triu_indices(len(fits), 1)
    near = (years[second] - years[first] <= horizon) | (second == first + 1)
    first, second = first[near], second[near]
    reach = {"kappa": 0.0}
    for name in ("theta", "sigma", "rho"):
        x = np.array([fit.heston[name] for fit in fits])
        moved = abs(x[second] - x[first])
        if name != "rho":  # The others move in proportion to their size.
            moved *= 2 * x[-1] / np.maximum(x[first] + x[second], 1e-9)
        reach[name] = float(np.quantile(moved, COVERED))
    left = np.array([_residuals(fit) for fit in fits])
    sizes = np.sqrt(np.mean(left**2, axis=0)).tolist()
    return Moves(reach, dict(zip((*SHAPES, "own"), sizes, strict=True)))


def _residuals(fit: Fit) -> Array:
    """The root mean square over expiries of each shape in the fit's errors, and of the rest."""
    rows = []
    for years, quotes in fit.quotes.groupby("maturity"):
        strike, forward, mid = quotes[["strike", "forward", "mid_vol"]].to_numpy(float).T
        volatility = float(np.interp(forward[0], strike, mid))
        vega, shapes = smile_shapes(forward, strike, np.array(years), volatility)
        weight = np.sqrt(vega / vega.sum())
        a, b = shapes * weight[:, None], quotes["error"].to_numpy() / 100 / volatility * weight
        # A ridge, since a few strikes close together cannot tell the shapes apart.
        sizes = np.linalg.solve(a.T @ a + 0.02 * np.eye(len(SHAPES)), a.T @ b)
        rows.append([*sizes, np.linalg.norm(b - a @ sizes)])
    return np.sqrt(np.mean(np.square(rows), axis=0))
