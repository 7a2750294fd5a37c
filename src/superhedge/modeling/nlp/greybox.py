"""A Pyomo grey box around a function that evaluates many points at once."""

from collections.abc import Callable, Sequence

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxModel
from scipy import sparse

from superhedge.arrays import Array


class ArrayGreyBox(ExternalGreyBoxModel):
    """`many(points)` gives outputs (points, outputs) and slopes (points, outputs, inputs)."""

    def __init__(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        many: Callable[[Array], tuple[Array, Array]],
    ) -> None:
        self._inputs, self._outputs, self.many = list(inputs), list(outputs), many
        self._point = np.zeros((1, len(inputs)))

    def input_names(self) -> list[str]:
        return self._inputs

    def output_names(self) -> list[str]:
        return self._outputs

    def set_input_values(self, input_values: Array) -> None:
        self._point = np.array(input_values, float, ndmin=2)

    def evaluate_outputs(self) -> Array:
        return self.many(self._point)[0][0]

    def evaluate_jacobian_outputs(self) -> sparse.coo_matrix:
        # Zeros are kept, because Pyomo takes the first pattern to hold everywhere.
        slopes = self.many(self._point)[1][0]
        where = np.indices(slopes.shape).reshape(2, -1)
        return sparse.coo_matrix((slopes.ravel(), tuple(where)), shape=slopes.shape)


def evaluate(box: ExternalGreyBoxModel, points: Array) -> tuple[Array, Array]:
    """Outputs and slopes of any grey box at each point."""
    if isinstance(box, ArrayGreyBox):
        return box.many(points)
    outputs, slopes = [], []
    for point in points:
        box.set_input_values(point)
        outputs.append(np.array(box.evaluate_outputs()))
        slopes.append(box.evaluate_jacobian_outputs().toarray())
    return np.array(outputs), np.array(slopes)
