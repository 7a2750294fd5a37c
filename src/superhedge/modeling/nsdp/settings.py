"""The options of `nsdp`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from superhedge.modeling.plugins.base import refused

METHODS = ("barrier", "factor")


@dataclass(frozen=True)
class Settings:
    method: str = "barrier"
    tol: float = 1e-7  # of the relative residuals of optimality
    constr_viol_tol: float = 1e-8  # of a violation, in the model's units
    max_iter: int = 3000
    ipopt: dict[str, Any] = field(default_factory=dict)  # the other options of `factor`

    @classmethod
    def read(cls, options: Mapping[str, Any]) -> "Settings":
        rest = dict(options)
        names = ("method", "tol", "constr_viol_tol", "max_iter")
        settings = cls(**{name: rest.pop(name) for name in names if name in rest}, ipopt=rest)
        if settings.method not in METHODS:
            raise refused("nsdp", "method", settings.method, True, f"use {' or '.join(METHODS)}")
        for name in ("tol", "constr_viol_tol"):
            given = getattr(settings, name)
            if not isinstance(given, Real) or not 0 < float(given) < math.inf:
                raise refused("nsdp", name, given, True, "it must be a positive number")
        if not isinstance(settings.max_iter, Integral) or settings.max_iter < 0:
            raise refused("nsdp", "max_iter", settings.max_iter, True, "it must be a count")
        if rest and settings.method != "factor":
            raise refused("nsdp", min(rest), None, False)
        return settings
