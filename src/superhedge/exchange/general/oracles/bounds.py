"""One certificate for a whole model, from the best bound that each family allows."""

import time
from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.check.proof import prove
from superhedge.exchange.general.model.families import Least
from superhedge.exchange.general.model.family import Family
from superhedge.exchange.general.oracles.searched import Searched
from superhedge.exchange.problem.bound import Certificate

AFFINE_SECONDS = 20.0  # for the proof of a bound that its dual has given already


def bound_on(
    slack: Least,
    exact: list[tuple[Family, float]],
    searched: list[Searched],
    known: Array,
    tolerance: float,
    seconds: float,
) -> Certificate:
    """`exact` pairs each affine family with its dual bound. `known` are the minima so far."""
    started = time.perf_counter()
    parts: list[Certificate] = []
    waiting = len(exact) + sum(len(group.members) for group in searched)

    def left() -> float:
        return max(seconds - (time.perf_counter() - started), 0.0)

    def share() -> float:
        """So that a family which cannot be finished leaves time to bound the others."""
        nonlocal waiting
        waiting -= 1
        return left() / 2 if waiting else left()

    for family, bound in exact:
        # A dual bound is computed in floating point, so alone it is no proof.
        limit = min(share(), AFFINE_SECONDS)
        proof = _proof(family, slack, known, tolerance, limit) if slack.level else None
        if proof and proof.certified and proof.bound is not None:
            parts.append(replace(proof, bound=min(proof.bound, bound)))
        else:
            parts.append(Certificate.exact(bound, known[:0]))
    for group in searched:
        # A proof is of a solution, and knows nothing of a direction.
        proofs: list[Certificate | None] = [None]
        if slack.level:
            proofs = [_proof(one, slack, known, tolerance, share()) for one in group.members]
        parts += [proof for proof in proofs if proof]
        if not all(proofs):
            parts.append(_estimate(group, slack, known, tolerance, left()))
    return _together(parts, known[:0], time.perf_counter() - started)


def _estimate(
    group: Searched, slack: Least, known: Array, tolerance: float, seconds: float
) -> Certificate:
    found = certify(group.decision(slack), group.region, tolerance, group.narrowed(known), seconds)
    return replace(found, points=group.widened(found.points))


def _proof(
    family: Family, slack: Least, known: Array, tolerance: float, seconds: float
) -> Certificate | None:
    """None if code hides a function."""
    over = family.over
    found = prove(
        family.statement,
        family.known(slack.weights),
        over.parameters,
        over.ranges.tolist(),
        over.inequalities(),
        tolerance,
        known[known[:, -1] == family.number, : len(over.parameters)],
        seconds,
    )
    if found is None:
        return None
    reason = found.reason and f"for {family.name}, {found.reason}"
    return replace(found, points=slack.families.points(family, found.points), reason=reason)


def _together(parts: list[Certificate], no_points: Array, seconds: float) -> Certificate:
    failed = next((part for part in parts if not part.certified), None)
    bounds = [part.bound for part in parts if part.bound is not None]
    slack = np.concatenate([[], *(part.slack for part in parts)])
    order = np.argsort(slack)
    return Certificate(
        bound=min(bounds, default=0.0) if len(bounds) == len(parts) else None,
        certified=failed is None,
        slack=slack[order],
        points=np.vstack([no_points, *(part.points for part in parts)])[order],
        patches=sum(part.patches for part in parts),
        scenarios=sum(part.scenarios for part in parts),
        error=max((part.error for part in parts), default=0.0),
        seconds=seconds,
        open=failed.open if failed else None,
        reason=failed.reason if failed else "",
        kind="proved" if all(part.kind == "proved" for part in parts) else "estimated",
    )
