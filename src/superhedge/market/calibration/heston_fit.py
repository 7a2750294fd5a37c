"""Heston parameters from a chain, by least squares in implied volatility."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from superhedge.arrays import Array
from superhedge.contracts.listed import SAME_TIME
from superhedge.errors import InputError
from superhedge.market import black, forwards
from superhedge.market.chain import Chain
from superhedge.market.forwards import Forwards
from superhedge.market.lumps import Drops
from superhedge.pricing.heston import PARAMETERS, HestonPricer, Vanillas

BOUNDS = {
    "v": (1e-5, 9.0),
    "kappa": (0.01, 50.0),
    "theta": (1e-5, 9.0),
    "sigma": (1e-3, 10.0),
    "rho": (-0.999, 0.999),
}
WEEK = 6.5 / 365  # sooner than this, jumps and the hour of the quote decide the price
CHEAPEST = 1e-8  # of the forward; a quote below it tells nothing
NO_DIGITS = 1e-11  # of the forward; a model price below it has no reliable volatility
TIGHT = 0.005  # half-spreads below this volatility earn little more weight
FLAT = 0.001  # a surface that varies less than this is Black-Scholes
USUAL_KAPPA = 2.0  # for quotes that cannot tell
FAR_SIDE = 0.3  # the weight of a quote whose type the hedge does not use
SCOUTED = 400  # the starts are compared on about this many quotes


@dataclass(frozen=True)
class Fit:
    """`market` and `heston` are the tables of a case file.

    `quotes` has a row for each fitted quote: `bid`, `ask` and `model` as prices, the same as
    `bid_vol`, `ask_vol` and `model_vol`, the target `mid_vol`, the `error` from it in volatility
    points, and whether the model is `inside` bid and ask. `left_out` counts the others by cause.
    """

    path: Path
    market: dict[str, Any]
    heston: dict[str, float]
    quotes: pd.DataFrame
    sources: dict[str, str]
    left_out: dict[str, int]
    on_bound: list[str]
    warnings: list[str]
    forwards: Forwards = field(repr=False)

    @property
    def squared_error(self) -> float:
        """The unweighted sum, in volatility points squared."""
        return float((self.quotes["error"] ** 2).sum())

    @property
    def rms_error(self) -> float:
        return math.sqrt(self.squared_error / len(self.quotes))

    @property
    def inside(self) -> float:
        """The share of model prices inside bid and ask; NaN if the quotes have no spread."""
        return _share_inside(self.quotes)

    @property
    def expiries(self) -> pd.DataFrame:
        """A row for each fitted expiry; errors are in volatility points."""
        return pd.DataFrame(
            {
                **rows.iloc[0][["expiry", "maturity", "forward", "discount", "source"]],
                "quotes": len(rows),
                "atm_vol": np.interp(rows["forward"].iloc[0], rows["strike"], rows["mid_vol"]),
                "rms_error": (rows["error"] ** 2).mean() ** 0.5,
                "worst_error": max(rows["error"], key=abs),
                "inside": _share_inside(rows),
            }
            for _, rows in self.quotes.groupby("maturity")
        )


def _share_inside(quotes: pd.DataFrame) -> float:
    return float(quotes["inside"].mean()) if (quotes["ask"] > quotes["bid"]).any() else math.nan


def fit(
    chain: Chain,
    *,
    rate: Any = None,
    dividend: Any = None,
    drops: Drops = (),
    spot: float | None = None,
    horizon: float | None = None,
    flags: bool = False,
    like: Fit | None = None,
    hedged_with: Collection[str] = (),
) -> Fit:
    """Fit the expiries up to the first at or after `horizon`, each on its own forward.

    `rate`, `dividend` and `spot` override what the chain implies; see `forwards.infer`.
    The search starts from the fit `like`, if there is one, and keeps its kappa: free fits of
    different days wander along a valley of kappa, theta and sigma in which prices hardly move.
    `hedged_with` names the types of option in a hedge, and weights the fit toward their prices.
    """
    curve = forwards.infer(
        chain, rate=rate, dividend=dividend, spot=spot, horizon=horizon, drops=drops, flags=flags
    )
    quotes, left_out = _select(chain.under(spot, rate, dividend), curve.expiries, horizon)
    focus = _focus(quotes, hedged_with)
    surface = _Surface(quotes, focus)
    level = np.average(surface.target, weights=surface.weight**2)
    one_expiry = quotes["maturity"].nunique() == 1
    notes, on_bound = [], []
    if np.average((surface.target - level) ** 2, weights=surface.weight**2) < FLAT**2:
        best = np.array([level**2, USUAL_KAPPA, level**2, 0.0, 0.0]).clip(max=BOUNDS["v"][1])
        notes.append(
            f"the surface is flat at {level:.2%}, so the fit is Black-Scholes (sigma = 0); "
            "the quotes do not determine kappa or rho"
        )
    else:
        best = _near(like, surface, one_expiry) if like else _search(quotes, surface, one_expiry)
        on_bound = [
            name
            for name, x in zip(PARAMETERS, best, strict=True)
            if any(math.isclose(x, end, rel_tol=1e-3) for end in BOUNDS[name])
        ]
        if best[3] < 0.02:
            notes.append("the smile is almost flat, so the quotes do not determine rho")

    prices, volatility, _ = surface.model(best)
    model = prices * quotes["forward"] * quotes["discount"]
    quotes = quotes.assign(
        model=model,
        model_vol=volatility,
        error=100 * (volatility - surface.target),
        inside=(quotes["bid"] <= model) & (model <= quotes["ask"]),
    )
    heston = dict(zip(PARAMETERS, best.tolist(), strict=True))
    notes += [f"{name} = {heston[name]:.4g} is on a bound of the fit" for name in on_bound]
    notes += _doubts(quotes, horizon, focus)
    warnings = curve.warnings + [f"{chain.path}: {note}" for note in notes]
    return Fit(
        chain.path, curve.market, heston, quotes, curve.sources, left_out, on_bound, warnings, curve
    )


def _select(
    chain: Chain, expiries: pd.DataFrame, horizon: float | None
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The quotes to fit, as prices and as volatilities, and a count of the rest by cause."""
    columns = ["type", "expiry", "maturity", "strike", "bid", "ask"]
    quotes = chain.quotes[columns].join(expiries, on="maturity")
    quotes = quotes.sort_values(["maturity", "strike"], ignore_index=True)
    left_out: dict[str, int] = {}

    def drop(cause: str, rows: Any) -> None:
        nonlocal quotes
        if rows.any():
            left_out[cause], quotes = int(rows.sum()), quotes[~rows]

    drop("no bid", ~(quotes["bid"] > 0))
    side = np.where(quotes["strike"] >= quotes["forward"], "call", "put")
    in_the_money = quotes["type"] != side
    if chain.in_volatility:  # A lone volatility serves for either type.
        in_the_money &= quotes.duplicated(["maturity", "strike"], keep=False)
    quotes = quotes.assign(type=side)
    drop("in the money", in_the_money)
    quotes = _both_ways(quotes, chain.in_volatility)
    drop("price above its no-arbitrage bound", quotes["mid_vol"].isna() | quotes["ask_vol"].isna())
    drop("price too small to tell", quotes["ask"] < CHEAPEST * quotes["forward"])
    drop("ask above twice the bid in volatility", quotes["ask_vol"] > 2 * quotes["bid_vol"])
    if horizon is not None:
        later = quotes["maturity"][quotes["maturity"] >= horizon - SAME_TIME]
        drop("beyond the horizon", quotes["maturity"] > later.min())
    if quotes["maturity"][quotes["maturity"] > WEEK].nunique() > 1:
        drop("under a week to expiry", quotes["maturity"] <= WEEK)
    drop("far from the neighbouring strikes", _strays(quotes))
    if len(quotes) < 3:
        causes = "".join(f"; {cause}: {count}" for cause, count in left_out.items())
        raise InputError(
            f"{chain.path}: a fit needs at least 3 out-of-the-money quotes with a bid, and "
            f"{len(quotes)} of {len(chain.quotes)} are left{causes}"
        )
    return quotes.reset_index(drop=True), left_out


def _focus(quotes: pd.DataFrame, hedged_with: Collection[str]) -> Array:
    """A hedge pays for misfit in price, so an error in volatility counts by its vega."""
    if not hedged_with:
        return np.ones(len(quotes))
    root = np.sqrt(quotes["maturity"].to_numpy(float))
    moneyness = np.log(quotes["strike"] / quotes["forward"]).to_numpy(float)
    deviations = moneyness / (quotes["mid_vol"].to_numpy(float) * root)
    vega = root * np.exp(-(deviations**2) / 2)
    return vega * np.where(quotes["type"].isin(list(hedged_with)), 1.0, FAR_SIDE)


def _strays(quotes: pd.DataFrame) -> Any:
    """Stale quotes, judged without the model so that a poor fit cannot hide its misses."""
    window = quotes.groupby("maturity")["mid_vol"].rolling(5, center=True)
    low, middle, high = (window.quantile(x).droplevel(0) for x in (0.25, 0.5, 0.75))
    # The second term spares the bottom of a steep smile.
    allowed = np.maximum(0.25 * middle, 3 * (high - low))
    return (quotes["bid_vol"] - middle > allowed) | (middle - quotes["ask_vol"] > allowed)


def _both_ways(quotes: pd.DataFrame, in_volatility: bool) -> pd.DataFrame:
    moneyness = (quotes["strike"] / quotes["forward"]).to_numpy(float)
    root = np.sqrt(quotes["maturity"].to_numpy(float))
    unit = (quotes["forward"] * quotes["discount"]).to_numpy(float)
    bid, ask = quotes["bid"].to_numpy(float), quotes["ask"].to_numpy(float)
    sides = {"bid_vol": bid, "mid_vol": (bid + ask) / 2, "ask_vol": ask}
    if in_volatility:
        bid, ask = (unit * black.price(moneyness, x * root) for x in (bid, ask))
    else:
        sides = {name: black.implied(moneyness, x / unit) / root for name, x in sides.items()}
    return quotes.assign(bid=bid, ask=ask, **sides)


class _Surface:
    """Quotes per unit of forward, so that one call of the pricer serves every expiry's rates."""

    def __init__(self, quotes: pd.DataFrame, focus: Array) -> None:
        self.focus = focus
        self.moneyness = (quotes["strike"] / quotes["forward"]).to_numpy(float)
        self.options = Vanillas(
            quotes["maturity"].to_numpy(float), self.moneyness, self.moneyness >= 1
        )
        self.target = quotes["mid_vol"].to_numpy(float)
        half_spread = (quotes["ask_vol"] - quotes["bid_vol"]).to_numpy(float) / 2
        weight = focus / np.hypot(half_spread, TIGHT)
        self.weight = weight / np.mean(weight**2) ** 0.5
        self._pricer = HestonPricer(threads=1)

    def model(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Prices, implied volatilities, and the gradients of those in the parameters."""
        prices, slopes = self._pricer.derivatives(np.array([[0, 1, *parameters]]), self.options)
        usable = prices[0].clip(NO_DIGITS, (1 - 1e-9) * np.minimum(self.moneyness, 1))
        deviation, root = black.implied(self.moneyness, usable), np.sqrt(self.options.maturity)
        per_price = (usable == prices[0]) / (black.vega(self.moneyness, deviation) * root)
        return prices[0], deviation / root, slopes[0, :, 2:] * per_price[:, None]

    def descend(
        self, start: Array, steps: int, pull: Any = 0.0, kappa: float = USUAL_KAPPA
    ) -> tuple[float, Array]:
        """A local minimum and its cost. `pull`, one or two, draws theta to v and kappa in."""
        low, high = map(_to_search, np.array([BOUNDS[name] for name in PARAMETERS]).T)
        prior = np.reshape(pull, (-1, 1)) * np.array([[1.0, 0, -1, 0, 0], [0, 1, 0, 0, 0]])
        usual = pull * np.array([0, math.log(kappa)])
        latest: dict[bytes, tuple[Array, Array]] = {}

        def evaluate(x: Array) -> tuple[Array, Array]:
            if (key := x.tobytes()) not in latest:
                parameters = _from_search(x)
                _, volatility, slopes = self.model(parameters)
                slopes = slopes * self.weight[:, None] * np.append(parameters[:4], 1)
                errors = self.weight * (volatility - self.target)
                latest.clear()
                latest[key] = np.append(errors, prior @ x - usual), np.vstack([slopes, prior])
            return latest[key]

        found = least_squares(
            lambda x: evaluate(x)[0],
            _to_search(start).clip(low, high),
            lambda x: evaluate(x)[1],
            bounds=(low, high),
            max_nfev=steps,
            gtol=1e-13,
        )
        return 2 * found.cost, _from_search(found.x)


def _to_search(parameters: Array) -> Array:
    """All but rho span decades, so the search is in their logarithms."""
    return np.append(np.log(parameters[:4]), parameters[4])


def _from_search(x: Array) -> Array:
    return np.append(np.exp(x[:4]), x[4])


def _near(like: Fit, surface: _Surface, one_expiry: bool) -> Array:
    start = np.array([like.heston[name] for name in PARAMETERS])
    start[3] = max(start[3], 0.1)  # From zero there is no slope.
    return surface.descend(start, 60, np.array([0.01 * one_expiry, 10.0]), start[1])[1]


def _search(quotes: pd.DataFrame, surface: _Surface, one_expiry: bool) -> Array:
    nearest = abs(np.log(quotes["strike"] / quotes["forward"])).groupby(quotes["maturity"]).idxmin()
    v, theta = quotes["mid_vol"][nearest].to_numpy()[[0, -1]] ** 2
    starts = [
        np.array([v, kappa, theta, ratio * theta**0.5, rho])
        for (kappa, ratio), rho in itertools.product([(0.5, 1.5), (2, 4), (10, 10)], [-0.7, 0.3])
    ]
    some = slice(None, None, max(len(quotes) // SCOUTED, 1))
    scout = _Surface(quotes.iloc[some], surface.focus[some])
    _, best = min((scout.descend(start, 40) for start in starts), key=lambda found: found[0])
    cost, best = surface.descend(best, 200)
    if one_expiry:
        # One smile leaves a valley of equal fits. A factor of e must gain a tenth of the error.
        pull = max(0.1 * cost, 1e-10) ** 0.5
        ends = (surface.descend(start, 200, pull) for start in (best, starts[2]))
        _, best = min(ends, key=lambda found: found[0])
    return best


def _doubts(quotes: pd.DataFrame, horizon: float | None, focus: Array) -> list[str]:
    last = quotes["maturity"].max()
    rms = np.average(quotes["error"] ** 2, weights=focus**2) ** 0.5
    kinds = quotes["type"].unique()
    doubts = {
        "a single expiry does not tell v, kappa and theta apart, so the fit keeps theta near v "
        f"and kappa near {USUAL_KAPPA:g}": quotes["maturity"].nunique() == 1,
        f"{len(quotes)} quotes are too few to determine five parameters": len(quotes) < 10,
        f"only {kinds[0]}s are fitted, so the other side of the smile is extrapolated": (
            len(kinds) == 1
        ),
        f"the last fitted expiry is in {last:.3g} years, well before the horizon": (
            horizon is not None and horizon > 1.1 * last
        ),
        f"the fit is poor: its error is {rms:.1f} volatility points (root mean square)": (
            rms > 15 * quotes["mid_vol"].median()
        ),
    }
    return [doubt for doubt, holds in doubts.items() if holds]
