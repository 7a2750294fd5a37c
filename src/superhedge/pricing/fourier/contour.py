"""The two contours of the Fourier pricer, and the size of its work table."""

import math

import numpy as np

from superhedge.arrays import Array

# The integrand must stay bounded between the real axis and the angle CONE. The contour bisects
# that cone, and the rule's error is about exp(-pi * CONE / STEP).
CONE = 0.5
STEP = 0.052
NODES = 576
ROWS = 58


def contours() -> Array:
    """For each side: the nodes u and the logarithms of their weights, real and imaginary."""
    scale = 0.8 / math.sin(CONE)  # the cone crosses the axis within 0.4, clear of the poles +-i/2
    y = STEP * np.arange(NODES) + 0.5j * CONE
    u = scale * np.sinh(y) - 0.4j
    weight = STEP * scale * np.cosh(y) / (u * u + 0.25)
    weight[0] /= 2
    log = np.log(weight)
    return np.array([[u.real, side * u.imag, log.real, side * log.imag] for side in (1, -1)])
