"""Model error in the shape that real errors have: each option's own, and a few factors."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.uncertainty import ModelError
from superhedge.pricing.shapes import SHAPES, smile_shapes


@dataclass(frozen=True)
class Factors:
    """`miss` is each instrument's mid quote less its model price today."""

    error: ModelError
    instruments: Instruments
    miss: Array

    def __call__(self, times_and_spots: Array, columns: Array) -> tuple[Array, Array]:
        """Own errors (points, columns), and common ones (points, columns, factors), in currency."""
        error, held = self.error, self.instruments
        t, spot = times_and_spots.T[..., None]
        maturity, miss = held.maturity[columns], self.miss[columns]
        alive = (t.real < maturity) & held.is_option[columns]
        years = np.where(alive, maturity - t, 1.0)
        strike = np.maximum(held.strike[columns], 1e-300)
        vega, shapes = smile_shapes(spot, strike, years, error.volatility or 1.0)
        vega = vega * alive
        left = error.misfit * ((t.real <= maturity) & held.is_option[columns])
        half_spread = np.nan_to_num(held.ask - held.bid)[columns] / 2
        own = error.own * vega + left * (abs(miss) + half_spread)
        smooth = vega[..., None] * shapes * [getattr(error, name) for name in SHAPES]
        # The last factor: all misses persist, or turn round, together.
        return own, np.concatenate([smooth, (left * miss)[..., None]], axis=-1)
