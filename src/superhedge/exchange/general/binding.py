"""The points at which a solution's constraints bind, with their multipliers."""

from typing import Any

import numpy as np

from superhedge.exchange.general.model.families import Families
from superhedge.exchange.loop import Round

SAME_POINT = 0.02  # of a range; cuts so near are one point, unless the slack rises between them


def binding_rows(families: Families, last: Round, tolerance: float) -> list[dict[str, Any]]:
    """Cuts on both sides of one minimum share its multiplier, and are merged at their mean."""
    solved, found, tight, rows = last.solved, last.found, 10 * tolerance, []
    # A family that the master holds whole has its multiplier at its one worst point.
    whole = np.isin(found.points[:, -1], list(solved.state.whole))
    points = np.vstack([solved.cuts.points, found.points[whole]])
    numbers = found.points[whole, -1].astype(int).tolist()
    multipliers = np.append(solved.multipliers, [solved.state.whole[k] for k in numbers])
    sizes = np.nan_to_num(multipliers, nan=1.0)
    binds = np.append(last.at_cuts, found.slack[whole]) < tight
    binds &= sizes > 1e-6 * sizes.max(initial=0)
    points, sizes, multipliers = points[binds], sizes[binds], multipliers[binds]
    domain = families.problem.domain
    for family, at in families.by_family(points):
        reach = SAME_POINT * (domain.high[family.number] - domain.low[family.number])
        merged = []
        while len(at):
            lead = points[at[sizes[at].argmax()]]
            same = (abs(points[at] - lead) <= reach).all(axis=1)
            same &= solved.decision.at((points[at] + lead) / 2) < tight
            same[sizes[at].argmax()] = True
            mean = np.average(points[at[same]], axis=0, weights=sizes[at[same]]).tolist()
            merged.append((mean, float(multipliers[at[same]].sum())))
            at = at[~same]
        names = [parameter.name for parameter in family.parameters]
        rows += [
            {"constraint": family.name, **dict(zip(names, mean, strict=False)), "multiplier": size}
            for mean, size in sorted(merged)
        ]
    return rows
