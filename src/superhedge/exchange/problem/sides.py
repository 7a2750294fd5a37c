"""Linear algebra on the normals of a region's few sides, at many points at once."""

import numpy as np

from superhedge.arrays import Array


def least_norm(normals: Array) -> Array:
    """Their pseudoinverses: the shortest steps that move each side by one."""
    squares = np.einsum("mcd,mcd->mc", normals, normals)[..., None] + 1e-30
    scaled = normals / squares
    if normals.shape[1] > 1:  # The ridge is for sides that are parallel, or out of use.
        gram = scaled @ normals.swapaxes(1, 2) + 1e-9 * np.eye(normals.shape[1])
        scaled = np.linalg.solve(gram, scaled)
    return scaled.swapaxes(1, 2)
