"""Bates's model: Heston's, with jumps at a constant intensity whose logarithms are normal."""

import math

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.pricing.dynamics import JUMPS, LIMITS
from superhedge.pricing.heston import COORDINATES, HestonPricer, Vanillas, checked

MOST_GROWTH = 3.0  # of the logarithm of the jumps' factor on a contour; it multiplies the error


class BatesPricer(HestonPricer):
    """A scenario is Heston's, and then intensity, jump_mean and jump_deviation."""

    parameters = LIMITS | JUMPS
    dense = "v"

    def prices(self, scenarios: Array, options: Vanillas) -> Array:
        return self._priced(scenarios, options, False)[0]

    def derivatives(self, scenarios: Array, options: Vanillas) -> tuple[Array, Array]:
        """The prices, and an array (scenarios, options, 10)."""
        return self._priced(scenarios, options, True)

    def _priced(self, scenarios: Array, options: Vanillas, derive: bool) -> tuple[Array, Array]:
        given, (low, high) = np.array(scenarios, float, ndmin=2), np.transpose([*JUMPS.values()])
        if given.shape[1:] != (10,) or not ((given[:, 7:] >= low) & (given[:, 7:] <= high)).all():
            ranges = ", ".join(f"{name} from {a} to {b}" for name, (a, b) in JUMPS.items())
            raise InputError(f"a scenario is a row of {', '.join(COORDINATES)}, {ranges}")
        rows = np.column_stack([checked(given[:, :7], options), given[:, 7:], 0 * given[:, 0]])
        steep = ~_is_tame(rows, options.maturity.max(initial=0))
        prices, slopes = self._run(
            rows * np.where(steep[:, None], np.arange(11) < 7, 1), options, derive
        )
        for expiry in np.unique(options.maturity) if steep.any() else ():
            at = (
                np.flatnonzero(steep & (rows[:, 0] < expiry)),
                np.flatnonzero(options.maturity == expiry),
            )
            prices[np.ix_(*at)], slopes[np.ix_(*at)] = self._by_count(
                rows[at[0]], options[at[1]], derive
            )
        return prices, slopes[..., :10]

    def _by_count(self, rows: Array, options: Vanillas, derive: bool) -> tuple[Array, Array]:
        """Merton's sum for one expiry: n jumps move the spot, and add n times their variance."""
        tau, (intensity, mean, deviation) = options.maturity[0] - rows[:, :1], rows.T[7:10, :, None]
        expected, gain = intensity * tau, np.expm1(mean + deviation**2 / 2)
        most = float((expected * np.maximum(1 + gain, 1)).max(initial=0))
        prices, chance = np.zeros((len(rows), len(options))), 0 * expected
        slopes = np.zeros((*prices.shape, 11 * derive))
        for n in range(math.ceil(most + 8 * math.sqrt(most) + 10)):
            log = n * np.log(expected.clip(1e-300)) - expected - math.lgamma(n + 1)
            before, chance = chance, np.exp(log)
            growth = np.exp((n * np.log1p(gain) - expected * gain).clip(-100, 100))
            moved = np.column_stack([rows[:, :7], 0 * rows[:, 7:10], n * deviation**2])
            moved[:, 1:2] *= growth
            given, by = self._run(moved, options, derive)
            prices += chance * given
            if derive:
                by_log = chance * by[..., 1] * moved[:, 1:2]
                by_count, by_mean = (
                    (before - chance) * given - gain * by_log,
                    n - expected * (1 + gain),
                )
                by[..., 1] *= growth
                slopes[..., :7] += chance[..., None] * by[..., :7]
                slopes[..., 0] -= intensity * by_count
                slopes[..., 7] += tau * by_count
                slopes[..., 8] += by_log * by_mean
                slopes[..., 9] += deviation * (by_log * by_mean + 2 * n * chance * by[..., 10])
        return prices, slopes


def _is_tame(rows: Array, last: float) -> Array:
    """Whether the jumps' factor stays small in the contours' cone. Jumps of one size do not."""
    mean, variance = abs(rows[:, 8]), rows[:, 9] ** 2
    ridge = (0.55 * mean + 0.5 * variance) ** 2 / (1.4 * variance + 1e-300)
    one = np.expm1(np.minimum(0.9 * mean + 0.41 * variance + ridge, 200))
    return (ridge < 20) & (rows[:, 7] * (last - rows[:, 0]) * one <= MOST_GROWTH)
