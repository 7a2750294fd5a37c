"""Python that a user plugs into a case: a file that the case names, or an object from a program."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.problem.ellipsoid import differences
from superhedge.files.code import Code, stand_in
from superhedge.hedging.setting import Setting
from superhedge.pricing.heston import COORDINATES, Vanillas

_LOWEST = np.array([0, 0, 0, 0, 0, 0, -1])
_HIGHEST = np.array([np.inf] * 6 + [1])
_SIZE = np.array([0, 0, 1e-3, 0.1, 1e-3, 0.1, 1])  # a coordinate's scale where it is near zero


def source_of(given: object, key: str) -> str:
    """The text to store."""
    return given.source if isinstance(given, Code) else stand_in(key)


def error_function(given: Any) -> Callable[[float, dict[str, float], Vanillas], Array]:
    """The user's `error(t, p, options)`, with each answer checked."""
    from_file = isinstance(given, Code)
    function = given.define("error") if from_file else given
    blame = given.blame if from_file else contextlib.nullcontext
    widths: set[int] = set()

    def checked(t: float, p: dict[str, float], options: Vanillas) -> Array:
        with blame():
            matrix = np.asarray(function(t, p, options), float)
            widths.update(matrix.shape[1:])
            if matrix.ndim != 2 or len(matrix) != len(options) or len(widths) > 1:
                raise InputError(
                    f"the model error must be a matrix of one shape, with a row for each of the "
                    f"{len(options)} options; at t = {t:g} it has shape {matrix.shape}"
                )
            if not np.isfinite(matrix).all():
                raise InputError(f"the model error is not finite at t = {t:g}, p = {p}")
        return matrix

    return checked


def pricer(given: Any, setting: Setting) -> "PluggedPricer":
    varied = np.array(setting.domain.free.any(axis=0))
    varied[:3] = True  # time, spot and variance, for today's Greeks
    from_file = isinstance(given, Code)
    blame = given.blame if from_file else contextlib.nullcontext
    plugged = PluggedPricer(given.define("pricer") if from_file else given, varied, blame)
    if not setting.carry.is_flat and not _follows_the_forward(plugged, setting):
        with blame():
            raise InputError(
                "under curves or dividends a pricer gets zero rates, with spot and strikes scaled "
                "to each forward. This one's prices change under that: it must take its rates from "
                "`options`, and scale with spot and strike together. Or else use flat rates"
            )
    return plugged


def _follows_the_forward(pricer: "PluggedPricer", setting: Setting) -> bool:
    """Whether it gives the same prices at flat rates as at zero rates on the forward."""
    spot, years = setting.market.spot, setting.option.maturity
    strikes, rate, dividend = spot * np.array([0.9, 1.0, 1.1]), 0.05 / years, -0.05 / years
    options = Vanillas(np.full(3, years), strikes, strikes >= spot, rate, dividend)
    scaled = Vanillas(options.maturity, strikes * np.exp(-0.1), options.is_call)
    flat, moved = pricer.prices(setting.today, options), pricer.prices(setting.today, scaled)
    return bool(abs(flat - np.exp(0.05) * moved).max() <= 1e-6 * spot)


class PluggedPricer:
    """The pricer inside never sees an expired option. Only `varied` coordinates get differences."""

    def __init__(
        self,
        pricer: Any,
        varied: Mask,
        blame: Callable[[], AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self.pricer, self.varied, self.blame = pricer, varied, blame
        with blame():
            if isinstance(pricer, type) or not callable(getattr(pricer, "prices", None)):
                raise InputError("`pricer` must be an object with prices(scenarios, options)")

    def prices(self, scenarios: Array, options: Vanillas) -> Array:
        prices = np.zeros((len(scenarios), len(options)))
        for rows, live in _groups(scenarios, options):
            prices[np.ix_(rows, live)] = self._prices(scenarios[rows], options[live])
        return prices

    def derivatives(self, scenarios: Array, options: Vanillas) -> tuple[Array, Array]:
        prices = np.zeros((len(scenarios), len(options)))
        slopes = np.zeros((*prices.shape, len(COORDINATES)))
        for rows, live in _groups(scenarios, options):
            at = np.ix_(rows, live)
            prices[at], slopes[at] = self._derivatives(scenarios[rows], options[live])
        return prices, slopes

    def _prices(self, scenarios: Array, options: Vanillas) -> Array:
        with self.blame():
            return _checked(self.pricer.prices(scenarios.copy(), options), scenarios, options)

    def _derivatives(self, scenarios: Array, options: Vanillas) -> tuple[Array, Array]:
        if hasattr(self.pricer, "derivatives"):
            with self.blame():
                prices, slopes = self.pricer.derivatives(scenarios.copy(), options)
                slopes = _checked(slopes, scenarios, options, len(COORDINATES))
                return _checked(prices, scenarios, options), slopes
        expiry = options.maturity.min()
        size = abs(scenarios) + _SIZE
        size[:, 0] = np.maximum(expiry - scenarios[:, 0], 1e-7 * expiry)
        size *= self.varied
        low, high = np.maximum(scenarios - size, _LOWEST), np.minimum(scenarios + size, _HIGHEST)
        high[:, 0] = np.minimum(high[:, 0], expiry)
        slopes = differences(lambda at: self._prices(at, options), scenarios, low, high, 2e-5)
        return self._prices(scenarios, options), slopes


def _groups(scenarios: Array, options: Vanillas) -> Iterator[tuple[Array, Array]]:
    """Scenarios in which the same options are alive, and those options."""
    expiries = np.unique(options.maturity)
    following = np.searchsorted(expiries, scenarios[:, 0])
    for at in np.unique(following[following < len(expiries)]):
        yield np.flatnonzero(following == at), np.flatnonzero(options.maturity >= expiries[at])


def _checked(answer: object, scenarios: Array, options: Vanillas, *more: int) -> Array:
    found, shape = np.asarray(answer, float), (len(scenarios), len(options), *more)
    if found.shape != shape:
        raise InputError(f"the pricer must return an array of shape {shape}, not {found.shape}")
    if not np.isfinite(found).all():
        row = scenarios[np.argwhere(~np.isfinite(found))[0, 0]]
        place = ", ".join(f"{name} = {x:.6g}" for name, x in zip(COORDINATES, row, strict=True))
        raise InputError(f"the pricer's answer is not a finite number at {place}")
    return found
