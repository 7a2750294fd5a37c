"""A jump, or the move between two observations, can carry spot further than the hedge's gap."""

import numpy as np

from superhedge.arrays import Mask
from superhedge.contracts.deal import Option
from superhedge.hedging.setting import Setting
from superhedge.hedging.state import State
from superhedge.hedging.terms import Market
from superhedge.pricing.simulation.hits import WIDEST_GAP, WITHIN_GAP, covering_gap, sample_hits
from superhedge.pricing.simulation.paths import (
    Stops,
    at_the_opening,
    overshoots,
    run_to_barrier,
    time_grid,
)

PATHS, STEPS = 20_000, 50
WORTH_A_WARNING = 1e-3  # where the case has a gap


def jumped(setting: Setting, stops: Stops) -> Mask:
    """The paths that did. A fall by a dividend, and any spot as a window opens, are covered."""
    gap, past = setting.uncertainty.gap, np.zeros(len(stops.hit), bool)
    drop = sum(share * (stops.time == t) for t, share in setting.market.drops)
    times = setting.option.observations(setting.market.date)
    for barrier in setting.option.barriers if setting.option.can_be_hit else ():
        past |= overshoots(stops, barrier, times) > np.maximum(gap, -barrier.outward * drop)
    return stops.hit & past & ~at_the_opening(stops, times, setting.option.live)


def jump_warnings(setting: Setting) -> list[str]:
    state, gap, option = setting.state, setting.uncertainty.gap, setting.option
    times = option.observations(setting.market.date)
    jumps = state.model == "Bates" and bool(
        setting.uncertainty.box(state)[1, 5] + state.values["intensity"]
    )
    if not option.can_be_hit or (times is None and not jumps):
        return []
    covered = f"up to {gap:.2%} past the barrier" if gap else "at the barrier itself"
    lead = f"the hedge covers only hits {covered}"
    if not state.model:
        return [f"{lead}, and the case's own pricer cannot say how often spot is seen further out"]
    grid, model = (
        time_grid(np.array([option.maturity]), STEPS, times),
        setting.market.dynamics(state),
    )
    stops = run_to_barrier(model, option.barriers, grid, PATHS, 0, times, option.live)
    chance, hit = float(jumped(setting, stops).mean()), stops.hit.mean()
    # No gap holds every observed hit, so what a proposal leaves out is no cause for a warning.
    usual = 0.0 if times is None else 2 * (1 - WITHIN_GAP) * hit
    if gap and chance < max(WORTH_A_WARNING, usual):
        return []
    move = "jump" if times is None else "move"
    return [
        f"{lead}. At today's parameters, the chance of a {move} across "
        f"{'that gap' if gap else 'it'}{' between observations' * (times is not None)} is "
        f"{chance:.2%}, and that of any hit {hit:.1%}. To cover such {move}s, "
        f"{'widen' if gap else 'set'} uncertainty.gap{_advice(option, setting.market, state)}"
    ]


def why_gap(option: Option, market: Market, state: State) -> str:
    """For a case that has no gap, though its barrier is watched only at times."""
    return (
        f"a barrier that is watched {option.watched} is already passed when the hit is seen, and "
        "the hedge is sold out there. Set uncertainty.gap to how far past the barrier the hedge "
        f"must hold, as a share of it{_advice(option, market, state)}"
    )


def _advice(option: Option, market: Market, state: State) -> str:
    times = option.observations(market.date)
    if times is None or not state.model:
        return ""
    model = market.dynamics(state)
    hits = [sample_hits(model, x, option.maturity, times, option.live) for x in option.barriers]
    gap = covering_gap(hits)
    if not gap:
        return ""
    if gap > WIDEST_GAP:
        return f"; at today's parameters, no gap holds {WITHIN_GAP:.0%} of hits"
    return f"; at today's parameters, gap = {gap:.3g} holds {WITHIN_GAP:.0%} of hits"
