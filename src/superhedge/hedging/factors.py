"""Model error in the shape that real errors have: each option's own, and a few factors."""

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.uncertainty import ModelError
from superhedge.pricing.shapes import SHAPES, smile_shapes

SHARED = 0.75  # of the square of a miss: this much persists, or turns round, with all the others
MOST_GROWTH = 12.0


class Factors:
    """`model` is each instrument's price today."""

    def __init__(self, error: ModelError, instruments: Instruments, model: Array) -> None:
        self.error, self.instruments = error, instruments
        mid = np.where(np.isnan(instruments.ask), model, (instruments.bid + instruments.ask) / 2)
        miss = error.misfit * (mid - model)
        half_spread = error.misfit * np.nan_to_num(instruments.ask - instruments.bid) / 2
        self._own = np.hypot(np.sqrt(1 - SHARED) * miss, half_spread)
        # A far wing is quoted at a multiple of its model price, and a hit brings it nearer the
        # money. Without this factor the cheapest hedge sells such options by the hundred.
        multiple = np.log(np.maximum(mid, 1e-300) / np.maximum(model, 1e-300))
        growth = np.clip(3 * multiple, 0, MOST_GROWTH)
        self._common = np.column_stack([np.sqrt(SHARED) * miss, growth * miss])

    def __call__(self, times_and_spots: Array, columns: Array) -> tuple[Array, Array]:
        """Own errors (points, columns), and common ones (points, columns, factors), in currency."""
        error, held = self.error, self.instruments
        t, spot = times_and_spots.T[..., None]
        maturity = held.maturity[columns]
        has_vega, alive = (t.real < maturity) & held.is_option[columns], t.real <= maturity
        years, strike = np.where(has_vega, maturity - t, 1.0), held.strike[columns].clip(1e-300)
        vega, shapes = smile_shapes(spot, strike, years, error.volatility or 1.0)
        vega = vega * has_vega
        smooth = vega[..., None] * shapes * [getattr(error, name) for name in SHAPES]
        common = np.concatenate([smooth, alive[..., None] * self._common[columns]], axis=-1)
        return error.own * vega + alive * self._own[columns], common
