"""Newton's step for a Hessian A'A + W, where W may have negative eigenvalues."""

import numpy as np
from scipy import linalg

from superhedge.arrays import Array

FLATTEST = 1e-4  # the least curvature that is believed, as a share of that of A'A


class Newton:
    """Eigenvalues are measured against A'A, and replaced by their absolute values.

    A'A is the barrier's own curvature, so the change does not depend on the variables' units.
    A'A is never formed, because that would square a condition number that is already large.
    """

    def __init__(self, rows: Array, curvature: Array) -> None:
        size = len(curvature)
        triangle = linalg.qr(rows, mode="r", check_finite=False)[0][:size]
        self._rows = rows
        self._unscale = linalg.lapack.dtrtri(triangle)[0]
        self._axes = self._unscale
        self._bends = np.ones(size)
        if curvature.any():
            self._bends, axes = np.linalg.eigh(self._unscale.T @ curvature @ self._unscale)
            self._bends += 1
            self._axes = self._unscale @ axes

    def step(self, gradient: Array) -> Array:
        return -self._axes @ (gradient @ self._axes / np.maximum(abs(self._bends), FLATTEST))

    def downhill(self) -> tuple[float, Array]:
        """The least eigenvalue, and its direction d with |A d| = 1."""
        return float(self._bends[0]), self._axes[:, 0]

    def correction(self, error: Array) -> Array:
        """The move d that makes |A d + error| least."""
        return -self._unscale @ (error @ self._rows @ self._unscale)
