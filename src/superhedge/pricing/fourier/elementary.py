"""Elementary functions without branches or library calls, so that loops over them vectorise.

LLVM cannot vectorise a loop that calls libm, and the pip build of Numba has no vector maths
library. Each function here is a range reduction and a polynomial, good to about 1e-15.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from superhedge.pricing._jit import inline


def _shortened(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A power series with its Chebyshev tail on [low, high] taken off. Highest power first."""
    taylor = Polynomial(series)
    while len(taylor) > terms:
        tail = Chebyshev.basis(taylor.degree(), [low, high]).convert(kind=Polynomial)
        taylor = (taylor - tail * taylor.coef[-1] / tail.coef[-1]).truncate(taylor.degree())
    return tuple(taylor.coef[::-1].tolist())


_TURN = [(-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in range(24)]
_COS, _SIN = _shortened(_TURN[::2], 0, 0.25, 9), _shortened(_TURN[1::2], 0, 0.25, 8)
_EXP = _shortened([1 / math.factorial(k) for k in range(16)], -0.35, 0.35, 11)
_COSH, _SINH = _EXP[::2], _EXP[1::2]
_ATANH = _shortened([1 / (2 * k + 1) for k in range(13)], 0, 0.03, 8)
_ATAN = _shortened([(-1) ** k / (2 * k + 1) for k in range(13)], 0, 0.0175, 7)
_WHOLE = 1.5 * 2.0**52  # added to a whole number, it leaves that number in the low bits
_LN2 = math.log(2)


@inline
def horner(coefficients: tuple[float, ...], x: Any) -> Any:
    total = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def times(x: float, z: complex) -> complex:
    """Numba would make `x` complex first, and multiply by its zero."""
    return complex(x * z.real, x * z.imag)


@inline
def cexp(z: complex) -> complex:
    """2^k exp(r) (-1)^n exp(i pi s), with k and n whole and r and s small."""
    x, turns = min(max(z.real, -300.0), 300.0), z.imag * (1 / math.pi)
    k, n = np.rint(x * (1 / _LN2)), np.rint(turns)
    r, s = x - k * _LN2, turns - n
    power = np.float64(k + (_WHOLE + 1023)).view(np.int64) << 52
    sign = np.float64(n + _WHOLE).view(np.int64) << 63
    size = np.int64(power | sign).view(np.float64) * (
        horner(_COSH, r * r) + r * horner(_SINH, r * r)
    )
    return complex(size * horner(_COS, s * s), size * s * horner(_SIN, s * s))


@inline
def norm(z: complex) -> float:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


@inline
def inverse(z: complex) -> complex:
    scale = 1.0 / (norm(z) + 1e-300)
    return complex(z.real * scale, -z.imag * scale)


@inline
def csqrt(z: complex) -> complex:
    large = math.sqrt(0.5 * (math.sqrt(norm(z)) + abs(z.real)))
    small = 0.5 * abs(z.imag) / (large + 1e-300)
    real = large if z.real >= 0 else small
    imag = small if z.real >= 0 else large
    return complex(real, math.copysign(imag, z.imag))


@inline
def clog(z: complex) -> complex:
    square = norm(z)
    # The offset centres the mantissa on 1, where the series of atanh converges fast.
    bits = np.float64(square).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    real = 0.5 * _LN2 * np.int32(power) + s * horner(_ATANH, s * s)

    x, y = abs(z.real), abs(z.imag)
    low, high = min(x, y), max(x, y)
    # Rotating by pi/12 or pi/6 brings the tangent below 0.14.
    steps = (1.0 if low > 0.13165 * high else 0.0) + (1.0 if low > 0.41421 * high else 0.0)
    tangent = 0.0 if steps == 0 else (0.2679491924311227 if steps == 1 else 0.5773502691896257)
    last = low > 0.76733 * high
    tangent, steps = (1.0 if last else tangent), (3.0 if last else steps)
    t = (low - tangent * high) / (high + tangent * low + 1e-300)
    angle = steps * (math.pi / 12) + t * horner(_ATAN, t * t)
    angle = angle if x >= y else math.pi / 2 - angle
    angle = angle if z.real >= 0 else math.pi - angle
    return complex(real, math.copysign(angle, z.imag))
