"""A certificate that is a proof, for a constraint that is written in Pyomo's expressions."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.branching import Branching
from superhedge.exchange.check.claim import Claim, HiddenFunctionError
from superhedge.exchange.master.symbolic import Statement
from superhedge.exchange.problem.bound import Certificate


def prove(
    statement: Statement,
    values: Mapping[int, float],
    parameters: Sequence[Any],
    ranges: Sequence[tuple[float, float]],
    inequalities: Sequence[Any],
    tolerance: float,
    known: Array,
    seconds: float,
) -> Certificate | None:
    """Bound a statement's slack over a set, by interval arithmetic and branch and bound.

    The slack is the entry of a "nonnegative" statement, the bound less the norm of a "soc", and
    the least eigenvalue of a "psd". `values` has each variable that is not fixed, by `id`. The set
    is where the infinite `parameters` lie in their `ranges`, and each expression of `inequalities`
    is at most zero. `known` has a row for each minimum that a search found, and a column for each
    parameter. It may be empty, but its points speed up a proof on the edge of the set.

    The answer is None if a callback or grey box hides a function, or a leaf has no value.
    Otherwise its kind is "proved", and:

    - It is `certified` if `bound` is at least -2 * `tolerance`, as an estimated certificate is.
    - If not, `reason` says why and `open` where: the slack is too low, it may be undefined, or the
      `seconds` ran out. `bound` is then the bound so far, or None if that is not finite.
    - `points` are the lowest points of the set that it met, worst first, with their `slack`. They
      have a column for each parameter. Those with a slack below zero can be made cuts.
    """
    started = time.perf_counter()
    try:
        claim = Claim(statement, values, parameters, inequalities)
    except HiddenFunctionError:
        return None
    low, high = np.array(ranges, float).reshape(len(parameters), 2).T
    with np.errstate(all="ignore"):
        search = Branching(claim, low, high, tolerance, np.asarray(known, float))
        reason = search.run(started + seconds)
    bound = search.bound
    region = None
    if reason:
        ends = search.lowest_box().tolist()
        region = {x.name: pair for x, pair in zip(parameters, ends, strict=True)}
    return Certificate(
        bound=bound if np.isfinite(bound) else None,
        certified=not reason,
        slack=search.slack,
        points=search.points,
        patches=search.box_count,
        scenarios=search.point_count,
        error=0.0,
        seconds=time.perf_counter() - started,
        open=region,
        reason=reason,
        kind="proved",
    )
