"""A `PSDCone` compares its two triangles only where they are affine. This compares the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from superhedge.errors import InputError
from superhedge.modeling.conic.cones import PSDCone
from superhedge.modeling.nlp.compiler import Compiled
from superhedge.modeling.nlp.ipopt import limits_of
from superhedge.modeling.walk import leaves

SAMPLES = 8
ROUNDING = 1e-9


def require_symmetric(members: Sequence[Any]) -> None:
    """Two smooth functions that agree at random points near the start are taken to be the same."""
    for member in members:
        if not isinstance(member.cone, PSDCone) or not member.cone.mirrored:
            continue
        mirrored = member.cone.mirrored
        samples = _sampled([entry for _, _, *pair in mirrored for entry in pair])
        samples[~np.isfinite(samples)] = 0.0
        size = np.maximum(abs(samples).max(axis=0), 1.0)
        differs = (abs(samples[::2] - samples[1::2]) > ROUNDING * size).any(axis=1)
        if differs.any():
            i, j, *_ = mirrored[int(differs.argmax())]
            raise InputError(f"{member.name} must be symmetric: ({i}, {j}) and ({j}, {i}) differ")


def _sampled(entries: list[Any]) -> Any:
    """A row of values for each entry."""
    found = {id(leaf): leaf for leaf in leaves(*entries) if leaf.is_variable_type()}
    variables = list(found.values())
    if unset := [v.name for v in variables if v.fixed and v.value is None]:
        raise InputError(f"{unset[0]} is fixed, but has no value")
    low, high = np.reshape(limits_of(variables), (2, -1))
    start = np.clip([variable.value or 0.0 for variable in variables], low, high)
    ends = np.maximum(start - 1, low), np.minimum(start + 1, high)
    shares = np.random.default_rng(0).random((SAMPLES, len(variables)))
    points = ends[0] + shares * (ends[1] - ends[0])
    compiled = Compiled(entries, variables, [()] * len(variables))
    with np.errstate(all="ignore"):
        values = compiled.values(arrays=True)(points.T, (), compiled.parameters())
    return np.array([np.broadcast_to(one, SAMPLES) for one in values], float)
