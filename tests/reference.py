"""Truth for the tests from outside the package. Nothing here may import `superhedge`."""

import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy import special

_SHARED = Path(__file__).resolve().parents[2] / "shared"
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_DEGREES = np.arange(len(_POINTS))
_TO_LEGENDRE = np.polynomial.legendre.legvander(_POINTS, _DEGREES[-1]) * np.outer(
    _WEIGHTS, _DEGREES + 0.5
)
_EDGES = np.concatenate([[0.0], np.geomspace(0.1, 1e13, 140)])


def shared(relative_path: str | Path) -> Path:
    """A file that may not be copied into the project. Skips the test where it is absent."""
    path = _SHARED / relative_path
    if not path.exists():
        pytest.skip(f"../shared/{relative_path} is absent; it may not be redistributed")
    return path


def heston_price(
    is_call: bool,
    strike: float,
    tau: float,
    spot: float,
    v: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
    rate: float,
    dividend: float,
) -> float:
    """A European option `tau` years from expiry: the payoff at 0, and nothing after it."""
    if tau < 0:
        return 0.0
    share, bond = spot * math.exp(-dividend * tau), strike * math.exp(-rate * tau)
    model = (tau, v, kappa, theta, sigma, rho)
    variance = total_variance(tau, v, kappa, theta)
    if variance <= 0 or strike == 0:
        call = max(share - bond, 0.0)
    elif sigma == 0:
        call = black_call(share, bond, variance)
    elif quantlib_is_reliable(share, bond, *model):
        call = quantlib_call(share, bond, *model)
    else:
        call = quadrature_call(share, bond, *model)
    return float(call if is_call else call - share + bond)


def total_variance(tau: float, v: float, kappa: float, theta: float) -> float:
    """The expected integral of the variance up to expiry."""
    memory = special.exprel(-kappa * tau)
    return float(tau * (v * memory + theta * (1 - memory)))


def black_call(share: float, bond: float, variance: float) -> float:
    """Black-Scholes, from the present values of the share and of the strike."""
    return ql.blackFormula(ql.Option.Call, float(bond), float(share), math.sqrt(variance))


def quantlib_is_reliable(
    share: float,
    bond: float,
    tau: float,
    v: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
) -> bool:
    """QuantLib fails near the edges of the parameter range, and at tiny total variance."""
    variance = total_variance(tau, v, kappa, theta)
    return (
        1e-4 < variance < 4
        and min(kappa, theta) > 1e-3
        and sigma > 0.05
        and abs(rho) < 0.9
        and math.log(share / bond) ** 2 < 25 * variance
    )


def quantlib_call(
    share: float,
    bond: float,
    tau: float,
    v: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
) -> float:
    """QuantLib counts whole days, so this prices one year with the parameters scaled by `tau`."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    scaled = (max(v * tau, 1e-30), kappa * tau, theta * tau, sigma * tau, rho)
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *map(float, scaled))
    engine = ql.AnalyticHestonEngine(
        ql.HestonModel(process),
        ql.AnalyticHestonEngine.AngledContour,
        ql.FourierIntegration.expSinh(1e-12),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, float(bond / share)), ql.EuropeanExercise(today + 365)
    )
    option.setPricingEngine(engine)
    return share * option.NPV()


def quadrature_call(
    share: float,
    bond: float,
    tau: float,
    v: float,
    kappa: float,
    theta: float,
    sigma: float,
    rho: float,
) -> float:
    """Lewis's integral along the real axis, where no contour can be wrong. Needs sigma > 0.

    Filon's method: each panel's mean oscillation is taken out, the rest is expanded in Legendre
    polynomials, and each term is integrated exactly. The tail left off is below 1e-13.
    """
    middle, half = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
    u = middle[:, None] + half[:, None] * _POINTS
    q = u * u + 0.25
    k = kappa - rho * sigma / 2
    beta = k - 1j * rho * sigma * u
    d = np.sqrt(k * (2 * beta - k) + sigma**2 * (0.25 + (1 - rho) * (1 + rho) * u * u))
    root, g = -q / (beta + d), -special.expm1(-d * tau) / d
    y = sigma**2 * root * g / 2
    exponent = kappa * theta * (root * tau - 2 * special.log1p(y) / sigma**2)
    exponent -= v * q * g / (2 * (1 + y))

    x = math.log(share / bond)
    slope = (exponent.imag[:, -1] - exponent.imag[:, 0]) / (_POINTS[-1] - _POINTS[0])
    series = (np.exp(exponent - 1j * slope[:, None] * _POINTS) / q) @ _TO_LEGENDRE
    error = half @ np.abs(series[:, -1])
    if not error < 1e-11:
        raise ArithmeticError(f"the reference quadrature has not converged: error {error:.1e}")
    frequency = (slope + x * half)[:, None]
    moments = 2 * (1j * np.sign(frequency)) ** _DEGREES
    moments *= special.spherical_jn(_DEGREES, np.abs(frequency))
    integral = (half * np.exp(1j * x * middle)) @ (series * moments).sum(axis=1)
    return share - math.sqrt(share * bond) / math.pi * integral.real
