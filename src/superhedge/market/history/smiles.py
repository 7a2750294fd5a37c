"""One day's volatilities and rates, as prices at any strike and expiry."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import payoff
from superhedge.errors import InputError
from superhedge.market import black
from superhedge.market.chain import Chain
from superhedge.pricing.carry import Carry


@dataclass(frozen=True)
class HalfSpread:
    """Half a quote's width is `volatility` times its vega plus `spot` times the day's spot."""

    volatility: float = 0.0
    spot: float = 0.0

    def of(self, vega: Array, spot: float) -> Array:
        return self.volatility * vega + self.spot * spot


@dataclass(frozen=True)
class Underlying:
    """One day's spot and carry."""

    spot: float
    carry: Carry

    def discount(self, years: Array) -> Array:
        return self.carry.discount(0, years)

    def forward(self, years: Array) -> Array:
        return self.spot * np.exp(self.carry.drift(0, years))


@dataclass(frozen=True)
class Smiles:
    """`smiles` maps rising times to rising strikes and their volatilities."""

    underlying: Underlying
    smiles: dict[float, tuple[Array, Array]]

    @classmethod
    def implied_by(cls, chain: Chain, underlying: Underlying) -> "Smiles":
        """From mid prices. Of a call and a put, the one out of the money is the fresher."""
        quotes = chain.quotes[chain.quotes["bid"] > 0]
        years, strike, bid, ask = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
        forward = underlying.forward(years)
        inside = payoff(quotes["type"].to_numpy() == "call", strike, forward)
        time_value = (bid + ask) / 2 / underlying.discount(years) - inside
        volatility = black.implied(strike / forward, time_value / forward) / np.sqrt(years)
        points = pd.DataFrame({"t": years, "k": strike, "inside": inside, "vol": volatility})
        points = points.dropna().sort_values(["t", "k", "inside"]).drop_duplicates(["t", "k"])
        if points.empty:
            raise InputError(f"{chain.path}: no quote of {chain.date} implies a volatility")
        groups = points.groupby("t")
        return cls(underlying, {t: (x["k"].to_numpy(), x["vol"].to_numpy()) for t, x in groups})

    def price(self, is_call: Mask, years: Array, strike: Array) -> tuple[Array, Array]:
        """Prices and vegas. Total variance is linear in time, smooth in strike, flat outside."""
        times = np.array(list(self.smiles))
        squares = np.array([smile(*x, strike) ** 2 for x in self.smiles.values()])
        deviation = np.sqrt([accrued(t, times, x) for t, x in zip(years, squares.T, strict=True)])
        forward, discount = self.underlying.forward(years), self.underlying.discount(years)
        time_value = forward * black.price(strike / forward, deviation)
        vega = discount * forward * black.vega(strike / forward, deviation) * np.sqrt(years)
        return discount * (time_value + payoff(is_call, strike, forward)), vega


def accrued(years: Array, times: Array, yearly: Array) -> Array:
    """Rate times time is linear between the times, and the rate is flat outside them."""
    within = np.clip(years, times[0], times[-1])
    return np.interp(within, times, yearly * times) * years / within


def smile(strikes: Array, volatilities: Array, at: Array) -> Array:
    if len(strikes) == 1:
        return np.full(len(at), volatilities[0])
    # Unlike a spline, this does not overshoot beside a stale quote.
    return PchipInterpolator(strikes, volatilities)(np.clip(at, strikes[0], strikes[-1]))
