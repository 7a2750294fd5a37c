"""Trust-region steps for a Hessian A'A + W, where W may have negative eigenvalues."""

import numpy as np
from scipy import linalg

from superhedge.arrays import Array

FLATTEST = 1e-3  # the least curvature that is believed, as a share of that of A'A


class Newton:
    """The quadratic model of a merit function, in which the length of a step d is |A d|.

    A'A is the barrier's own curvature, so that length does not depend on the variables' units.
    Eigenvalues are measured against it too, and replaced by their absolute values: beside a curved
    boundary, a negative one mostly points across the valley and not along it.
    """

    def __init__(self, rows: Array, curvature: Array, gradient: Array) -> None:
        size = len(gradient)
        # To form A'A would square a condition number that is already large.
        triangle = linalg.qr(rows, mode="r", check_finite=False)[0][:size]
        self._rows = rows
        self._unscale = linalg.lapack.dtrtri(triangle)[0]
        self._axes = self._unscale
        bends = np.zeros(size)
        if curvature.any():
            bends, axes = np.linalg.eigh(self._unscale.T @ curvature @ self._unscale)
            self._axes = self._unscale @ axes
        self.least_bend = 1 + float(bends[0])
        self._bends = np.maximum(abs(1 + bends), FLATTEST)
        self._slopes = gradient @ self._axes

    def step(self, radius: float) -> tuple[Array, float, float]:
        """The best step within about this radius, its length, and the fall that it promises."""
        bends = self._bends
        moves = -self._slopes / bends
        length = float(np.linalg.norm(moves))
        while length > 1.01 * radius:  # Moré and Sorensen's iteration
            bends = bends + (length / radius - 1) / ((moves / length) ** 2 / bends).sum()
            moves = -self._slopes / bends
            length = float(np.linalg.norm(moves))
        fall = -(self._slopes + self._bends * moves / 2) @ moves
        return self._axes @ moves, length, float(fall)

    def escape(self, radius: float) -> tuple[Array, float, float]:
        """Likewise along the most negative curvature, which is the only way down from a saddle."""
        move = -np.copysign(radius, self._slopes[0])
        fall = -(self._slopes[0] + self.least_bend * move / 2) * move
        return move * self._axes[:, 0], radius, float(fall)

    def correction(self, error: Array) -> Array:
        """The move d that makes |A d + error| least. `error` may leave out the last rows."""
        return -self._unscale @ (error @ self._rows[: len(error)] @ self._unscale)
