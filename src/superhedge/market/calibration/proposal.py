"""An uncertainty box and a model error, proposed from calibrations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import nnls

from superhedge.errors import InputError
from superhedge.market.calibration.heston_fit import Fit
from superhedge.pricing.dynamics import LIMITS
from superhedge.pricing.heston import PARAMETERS

ASSUMED_WIDTHS = {"v": 0.5, "kappa": 0.25, "theta": 0.25, "sigma": 0.25, "rho": 0.15}
TAIL = 0.001  # far out, because hits come when the variance is unusual
COVERED = 0.9


@dataclass(frozen=True)
class Proposal:
    """Two tables of a case file. `notes` says how each parameter and `model_error` was derived."""

    uncertainty: dict[str, list[float]]
    model_error: dict[str, float]
    notes: dict[str, str]
    gap: float = 0.0

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        gap = {"gap": self.gap} if self.gap else {}
        return {"uncertainty": self.uncertainty | gap, "model_error": self.model_error}


def propose(
    fits: Sequence[Fit], horizon: float, widths: Mapping[str, float] | None = None
) -> Proposal:
    """The last fit is today's. A width of 0.3 makes a range hold today's value, give or take 30%.

    A range holds every fit's value, and that of v also the variance likely up to `horizon`.
    """
    widths = dict(widths or {})
    check_widths(widths)
    if not fits:
        raise InputError("a proposal needs at least one calibration")
    if not 0 < horizon < math.inf:
        raise InputError(f"the horizon cannot be {horizon:g} years; it must be above zero")
    uncertainty, notes = {}, {}
    for name in PARAMETERS:
        held, reasons = [fit.heston[name] for fit in fits], []
        today = held[-1]
        if name == "v":
            held += [end for fit in fits for end in likely_variance(fit.heston, horizon)]
            reasons.append(
                f"the {TAIL:.1%} to {1 - TAIL:.1%} quantiles of the variance "
                f"at any time up to {horizon:.3g} years"
            )
        if len(fits) > 1:
            reasons.append(f"the values of {len(fits)} calibrations")
        if name in widths or len(fits) == 1:
            width = widths.get(name, ASSUMED_WIDTHS[name])
            held += [today * (1 - width), today * (1 + width)]
            basis = "as stated" if name in widths else "an assumption, not from data"
            reasons.append(f"today's value +/- {100 * width:g}% ({basis})")
        uncertainty[name] = range_of(name, held)
        notes[name] = "holds " + ", and ".join(reasons)
    model_error, notes["model_error"] = price_error(fits[-1])
    return Proposal(uncertainty, model_error, notes)


def check_widths(widths: Mapping[str, float]) -> None:
    for name, width in widths.items():
        if name not in PARAMETERS:
            raise InputError(f"width of {name!r}: the parameters are {', '.join(PARAMETERS)}")
        if not 0 <= width <= 5:
            raise InputError(
                f"width of {name}: {width:g} is not a share from 0 to 5; write 0.3 for 30%"
            )


def likely_variance(heston: Mapping[str, float], horizon: float) -> tuple[float, float]:
    """The extremes over time of two quantiles of v(t), a scaled noncentral chi-squared."""
    v, kappa, theta, sigma = (heston[name] for name in PARAMETERS[:4])
    times = horizon * np.linspace(0, 1, 41)[1:] ** 2
    decay, span = np.exp(-kappa * times), times * special.exprel(-kappa * times)
    mean = v * decay + kappa * theta * span
    deviation = sigma * np.sqrt(span * (v * decay + kappa * theta * span / 2))
    low, high = (mean + special.ndtri(share) * deviation for share in (TAIL, 1 - TAIL))
    # The exact quantile is slow, or fails, where the law is all but normal.
    if (skewed := deviation > 0.02 * mean).any():
        scale = sigma**2 * span[skewed] / 4
        shape = max(4 * kappa * theta / sigma**2, 1e-8), v * decay[skewed] / scale
        low[skewed] = scale * np.nan_to_num(special.chndtrix(TAIL, *shape))
        high[skewed] = scale * np.nan_to_num(special.chndtrix(1 - TAIL, *shape))
    lowest = min(low.min(), v)
    return (float(lowest) if lowest > 1e-3 * v else 0.0), float(max(high.max(), v))


def price_error(fit: Fit) -> tuple[dict[str, float], str]:
    """Regress the size of the residuals on the price, then scale the line to cover most."""
    quotes, spot = fit.quotes, fit.market["spot"]
    price = quotes["model"].to_numpy(float) / spot
    miss = abs(price - (quotes["bid"] + quotes["ask"]).to_numpy(float) / 2 / spot)
    (absolute, relative), _ = nnls(np.column_stack([np.ones(len(price)), price]), miss)
    # Without a floor, the cheapest options would set the scale of a purely relative line.
    absolute = max(absolute, 0.1 * miss.mean(), 1e-15)
    scale = np.quantile(miss / (absolute + relative * price), COVERED, method="higher")
    sizes = {"absolute": scale * absolute * spot, "relative": min(scale * relative, 1.0)}
    note = (
        f"absolute + relative * price covers the gap between model and mid price "
        f"for {COVERED:.0%} of the {len(quotes)} quotes fitted today"
    )
    return {name: rounded(x) for name, x in sizes.items()}, note


def range_of(name: str, held: Sequence[float]) -> list[float]:
    low, high = np.clip([min(held), max(held)], *LIMITS[name])
    return [rounded(low, ROUND_FLOOR), rounded(high)]


def rounded(number: float, direction: str = ROUND_CEILING) -> float:
    """Three digits, so that the case file is easy to read."""
    return float(Context(3, direction).create_decimal(repr(float(number)))) + 0.0
