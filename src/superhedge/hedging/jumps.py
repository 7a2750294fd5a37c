"""A jump can carry spot further past the barrier than the hedge's gap."""

import numpy as np

from superhedge.arrays import Mask
from superhedge.hedging.setting import Setting
from superhedge.pricing.paths import Stops, run_to_barrier, time_grid

PATHS, STEPS = 20_000, 50
WORTH_A_WARNING = 1e-3  # where the case has a gap


def jumped(setting: Setting, stops: Stops) -> Mask:
    """The paths that did. A dividend's drop is covered anyway."""
    gap, barriers = setting.uncertainty.gap, setting.option.barriers
    past = np.any([x.outward * (stops.spot / x.level - 1) > gap for x in barriers], axis=0)
    dropped = np.isin(stops.time, [t for t, _ in setting.market.drops])
    return stops.hit & past & ~dropped


def jump_warnings(setting: Setting) -> list[str]:
    state, gap, option = setting.state, setting.uncertainty.gap, setting.option
    if (
        state.model != "Bates"
        or not setting.uncertainty.box(state)[1, 5] + state.values["intensity"]
    ):
        return []
    grid = time_grid(np.array([option.maturity]), STEPS)
    stops = run_to_barrier(setting.market.dynamics(state), option.barriers, grid, PATHS, seed=0)
    chance = float(jumped(setting, stops).mean())
    if gap and chance < WORTH_A_WARNING:
        return []
    covered = f"up to {gap:.2%} past the barrier" if gap else "at the barrier itself"
    return [
        f"the hedge covers only hits {covered}. At today's parameters, the chance of a jump across "
        f"{'that gap' if gap else 'it'} is {chance:.2%}, and that of any hit "
        f"{stops.hit.mean():.1%}. To cover such jumps, {'widen' if gap else 'set'} uncertainty.gap"
    ]
