"""The shapes of an error in implied volatility, and what such an error is worth."""

import numpy as np

from superhedge.arrays import Array

SHAPES = ("level", "skew", "curvature")


def smile_shapes(
    spot: Array, strike: Array, years: Array, volatility: float
) -> tuple[Array, Array]:
    """Vega, and in a last axis 1, z and (z^2 - 1) / sqrt(2). Complex arguments are allowed.

    z is the strike's distance from spot in standard deviations. Under vega's weight the three
    shapes are orthonormal, so their sizes can be compared.
    """
    root = np.sqrt(years)
    z = np.log(strike / spot) / (volatility * root)
    z = np.where(abs(z.real) < 30, z, 30.0)  # Vega is nil by then.
    vega = spot * root * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return vega, np.stack([np.ones_like(z), z, (z * z - 1) / np.sqrt(2)], axis=-1)
