"""Elementary functions without branches or library calls, so that loops over them vectorise.

LLVM cannot vectorise a loop that calls libm, and the pip build of Numba has no vector maths
library. Each function here is a range reduction and a Taylor polynomial, good to about 1e-15.
"""

import math
from typing import Any

import numpy as np

from superhedge.pricing._jit import inline

# Highest power first.
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_ODD = tuple(1 / (2 * k + 1) for k in range(10, -1, -1))
_LN2 = math.log(2)


@inline
def horner(coefficients: tuple[float, ...], x: Any) -> Any:
    total = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def exp(x: float) -> float:
    x = min(max(x, -300.0), 300.0)
    k = np.rint(x * (1 / _LN2))
    power = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return horner(_EXP, x - k * _LN2) * power


@inline
def _half_turns(x: float) -> tuple[float, float]:
    """Return r in [-pi/2, pi/2] and a sign, with exp(ix) = sign * exp(ir)."""
    turns = x * (1 / math.pi)
    k = np.rint(turns)
    return (turns - k) * math.pi, 1.0 - 2.0 * abs(k - 2.0 * np.rint(0.5 * k))


@inline
def cos(x: float) -> float:
    r, sign = _half_turns(x)
    return sign * horner(_COS, r * r)


@inline
def cexp(z: complex) -> complex:
    r, sign = _half_turns(z.imag)
    size = sign * exp(z.real)
    return complex(size * horner(_COS, r * r), size * r * horner(_SIN, r * r))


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
    real = 0.5 * _LN2 * np.int32(power) + s * horner(_ODD, s * s)

    x, y = abs(z.real), abs(z.imag)
    low, high = min(x, y), max(x, y)
    # Rotating by pi/12 or pi/6 brings the tangent below 0.14.
    steps = (1.0 if low > 0.13165 * high else 0.0) + (1.0 if low > 0.41421 * high else 0.0)
    tangent = 0.0 if steps == 0 else (0.2679491924311227 if steps == 1 else 0.5773502691896257)
    last = low > 0.76733 * high
    tangent, steps = (1.0 if last else tangent), (3.0 if last else steps)
    t = (low - tangent * high) / (high + tangent * low + 1e-300)
    angle = steps * (math.pi / 12) + t * horner(_ODD, -t * t)
    angle = angle if x >= y else math.pi / 2 - angle
    angle = angle if z.real >= 0 else math.pi - angle
    return complex(real, math.copysign(angle, z.imag))
