"""Python that a user plugs into a case: a file that the case names, or an object from a program."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.files.code import Code
from superhedge.hedging.pricers import PluggedPricer
from superhedge.hedging.setting import Setting
from superhedge.pricing.heston import Vanillas


def source_of(given: Any, key: str) -> str:
    """The text to store. An object has none, so its stand-in refuses to repeat the run without."""
    if isinstance(given, Code):
        return given.source
    return f'raise ValueError("this run was given {key} as a Python object; pass it again")\n'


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


def pricer(given: Any, setting: Setting) -> PluggedPricer:
    varied = np.array(setting.domain.free.any(axis=0))
    varied[:3] = True  # time, spot and variance, for today's Greeks
    if isinstance(given, Code):
        return PluggedPricer(given.define("pricer"), varied, given.blame)
    return PluggedPricer(given, varied)
