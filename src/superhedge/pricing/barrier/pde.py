"""Vanilla and barrier prices from the paper's PDE (2.3), by finite differences.

The scheme is second order in spot, variance and time. Grids are halved until the price settles;
the last three give an extrapolated price and its error. The trap is a payoff that jumps at the
barrier while little diffuses: convergence is then slower, and the error must say so.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import (
    Barrier,
    Claim,
    Contract,
    corridor_of,
    is_hit_today,
    is_steady,
    step_times_of,
    watched_times,
)
from superhedge.pricing.barrier import _mesh, _observed
from superhedge.pricing.barrier._stepping import Grid, solve
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.heston import HestonPricer, Vanillas

__all__ = ["Dynamics", "Estimate", "Grid", "barrier_price", "vanilla_price"]

_TARGET = 1e-5  # refinement stops at this error, as a share of the price
_POOR = 5e-3  # above this share of the price, one more and much slower grid is worth the wait
_FLOOR = 1e-9  # Fourier prices, cut-off tails and rounding, as a share of the amounts at stake
JUMP_WIDTH = 2e-5  # of its spot; a jump is priced as a call spread that is centred on it
_STILL = 1e-10  # log spot with a smaller deviation counts as certain


@dataclass(frozen=True)
class Estimate:
    """A price and an estimate of its absolute error. `grid` is the finest used, if any was."""

    price: float
    error: float
    grid: Grid | None = None


def vanilla_price(strike: float, maturity: float, is_call: bool, model: Dynamics) -> Estimate:
    """A European option by the PDE alone, so an independent check of the Fourier pricer."""
    share, bond = _present_values(strike, maturity, model)
    low, high = max(share - bond if is_call else bond - share, 0.0), share if is_call else bond
    floor = _FLOOR * max(share, bond)
    if model.deviation(maturity) < _STILL:
        return Estimate(low, floor)
    on_grid = functools.partial(vanilla_on_grid, strike, maturity, is_call, model)
    return _refine(on_grid, _grids(model), model, low, high, floor)


def barrier_price(option: Contract, model: Dynamics, observations: Array | None = None) -> Estimate:
    """Only at `observations` does a hit count. With None, it does whenever it is `live`."""
    hit, unhit, years, carry = option.if_hit, option.if_unhit, option.maturity, model.carry
    discount = float(carry.discount(0, years))
    cash = hit.cash * discount / carry.discounts_to(years)[0] + discount * max(hit.bond, unhit.bond)
    share, bond = _present_values(max(hit.strike, unhit.strike), years, model)
    curves = discount * sum(claim.curve.most(share / discount) for claim in (hit, unhit))
    floor = _FLOOR * max(share, bond, cash, curves) + jump_error(hit, unhit)
    if not option.can_be_hit:
        return Estimate(_today(unhit, years, model), floor)
    if is_hit_today(option, model.spot, observations):
        return Estimate(_today(hit, years, model), floor if hit.on_spot else 0.0)
    if model.deviation(years) < _STILL:
        return Estimate(_without_noise(option, model, observations), floor)
    if all(_is_out_of_reach(barrier, years, model) for barrier in option.barriers):
        return Estimate(_today(unhit, years, model), floor)
    watched = watched_times(option.live, observations)
    unhit_spots = corridor_of(option.barriers if watched[-1] == years else [], years)

    def vanilla(claim: Claim) -> tuple[float, float]:
        """Its price, and the most that it can be worth on the paths that never hit."""
        whole = _today(Claim(claim.vanillas, claim.strike, claim.is_call), years, model)
        return whole, min(whole, discount * claim.most(unhit_spots))

    whole, missed = vanilla(hit)
    low, high = whole - missed - curves, whole + vanilla(unhit)[1] + cash + curves
    if high - low <= floor:
        return Estimate(low, high - low + floor)
    on_grid = functools.partial(contract_on_grid, option, model, observations)
    found = _refine(on_grid, contract_grids(option, model, observations), model, low, high, floor)
    ends = [t for t in (watched[0], *step_times_of(option.barriers), watched[-1]) if t > 0]
    finest = found.grid
    if finest and any(
        _is_blurred(x.at(t), t, model, finest) for x in option.barriers for t in ends
    ):
        return replace(found, error=max(found.price - low, high - found.price) + floor)
    return found


def jump_error(*claims: Claim) -> float:
    """An allowance for pricing their jumps as narrow spreads, whose legs' errors do not cancel."""
    return 1e-6 * sum(abs(size) for claim in claims for _, size in claim.curve.jumps)


def vanilla_on_grid(
    strike: float, maturity: float, is_call: bool, model: Dynamics, grid: Grid
) -> float:
    """One solve, for min(S, K) as a function of the forward: the share less a call.

    The paper's conditions on the call, 0 at S = 0, slope 1 at S = infinity and S at v = infinity,
    then become a value of 0, a slope of 0 and a value of 0.
    """
    share, bond = _present_values(strike, maturity, model)
    today = math.log(share / bond)
    length, scale = abs(today) + model.reach(maturity), min(model.deviation(maturity), 2.0) / 3
    half = _mesh.stretched(length, scale, grid.spot // 2)
    x = np.concatenate([-half[:0:-1], half])  # the kink is on a node of every grid
    payoff = np.exp(np.minimum(x, 0))

    def edge(_x: float, _taus: Array, v: Array) -> Array:
        return np.full(v.shape, payoff[0])

    still = replace(model, rate=0.0, dividend=0.0, drops=())
    values = solve(x, payoff, edge, [0], maturity, still, grid, zero_at_top=True)
    return (share if is_call else bond) - bond * float(_mesh.interpolation(x, today) @ values)


def barrier_on_grid(option: Contract, model: Dynamics, grid: Grid) -> float:
    """One solve. The option is a European claim, plus a swap of it for another at the hit.

    The swap solves (2.3), is worth nothing at maturity, and has known values on the barrier. So no
    kink at the strike and no growth at infinity reaches the grid.
    """
    years, barriers, smooth = option.maturity, option.barriers, model.carry.smooth
    deviation, first = min(model.deviation(years), 2.0), barriers[0]
    distance = min(_distance(barrier, model) for barrier in barriers)
    drifts = first.outward * model.carry.drift(0, model.carry.corners(years))
    # Nodes crowd at a barrier, unless the drift carries its jump far into the grid.
    scale = max(min(distance, deviation / 3), 1e-4 * deviation, min(drifts.max(), distance) / 2)
    if len(barriers) == 1:
        inward = _mesh.stretched(
            distance + model.reach(years) + abs(drifts).max(), scale, grid.spot
        )
    else:
        width = sum(_distance(barrier, model) for barrier in barriers)
        half = _mesh.stretched(width / 2, scale, grid.spot // 2)
        inward = np.append(half, width - half[-2::-1])
    x, plain = -first.outward * inward, replace(model, drops=())

    def swap(at: float, taus: Array, v: Array) -> Array:
        """In money of the maturity date, which takes the term rC out of (2.3)."""
        place = years, plain, first.level * math.exp(at), taus, v
        gain = _value(option.if_hit, *place) - _value(option.if_unhit, *place)
        return gain / smooth.discount(years - taus, years)

    values = solve(x, np.zeros(len(x)), swap, [0, -1][: len(barriers)], years, model, grid)
    swapped = _mesh.interpolation(x, math.log(model.spot / first.level)) @ values
    return _today(option.if_unhit, years, model) + float(smooth.discount(0, years) * swapped)


def contract_grids(option: Contract, model: Dynamics, observations: Array | None) -> list[Grid]:
    """For `contract_on_grid`, from coarse to fine."""
    if is_steady(option, observations):
        return _grids(model)
    return _observed.grids(option, model, observations)


def contract_on_grid(
    option: Contract, model: Dynamics, observations: Array | None, grid: Grid
) -> float:
    """One solve. The grid ends at the barrier, unless spot can pass it without a hit."""
    if not option.can_be_hit:
        return _today(option.if_unhit, option.maturity, model)
    if is_steady(option, observations):
        return barrier_on_grid(option, model, grid)
    european = _today(replace(option.if_hit, cash=0.0), option.maturity, model)
    return european + _observed.remainder(option, model, observations, grid)


def _grids(model: Dynamics) -> list[Grid]:
    if model.sigma == 0:
        return [Grid(100 << level, 0, 50 << level) for level in range(6)]
    return [Grid(64 << level, 24 << level, 24 << level) for level in range(5)]


def _refine(
    on_grid: Callable[[Grid], float],
    grids: list[Grid],
    model: Dynamics,
    low: float,
    high: float,
    floor: float,
) -> Estimate:
    """Halve the cells until the error is small. The true price lies between `low` and `high`."""
    prices = [on_grid(grid) for grid in grids[:2]]
    error = 0.0
    for grid in grids[2:]:
        prices.append(on_grid(grid))
        price, latest = _extrapolate(*prices[-3:])
        # Halving cells divides an error by about 4; a much steeper fall is a lucky cancellation.
        error = max(latest, error / 6)
        if error <= _TARGET * abs(price) + floor:
            break
        is_fair = error <= max(_POOR * abs(price), 1e-5 * model.spot)
        if grid.variance and grid is grids[-2] and is_fair:
            break
    if not math.isfinite(price):
        price, error = (low + high) / 2, math.inf
    # A price outside the bounds shows that the grids are at least that far off.
    error += 2 * max(low - price, price - high, 0.0)
    price = min(max(price, low), high)
    return Estimate(price, min(error, max(price - low, high - price)) + floor, grid)


def _extrapolate(coarse: float, middle: float, fine: float) -> tuple[float, float]:
    """Richardson's price, and an error that grows as the changes stray from a ratio of 4."""
    first, second = middle - coarse, fine - middle
    error = abs(second) / 3 + abs(first - 4 * second) / 3
    if abs(first) < 4 * abs(second):
        # Slower than second order: add what is left of a geometric series at the observed ratio.
        error += abs(second) * (1 / max(abs(first / second) - 1, 0.1) - 1 / 3)
    return fine + second / 3, error


def _is_out_of_reach(barrier: Barrier, years: float, model: Dynamics) -> bool:
    """With perfect correlation, spot may only be able to near the barrier by using up variance.

    Then the move towards it plus v / sigma has no noise, and its drift is greatest at v = 0.
    """
    side = barrier.outward
    if model.rho != -side or model.sigma == 0 or model.kappa / model.sigma < -side / 2:
        return False
    times = model.carry.corners(years)
    drift = side * model.carry.drift(0, times) + model.kappa * model.theta / model.sigma * times
    nearest = min(side * math.log(level / model.spot) for level in barrier.levels)
    return model.v / model.sigma + drift.max() < nearest


def _is_blurred(barrier: Barrier, years: float, model: Dynamics, grid: Grid) -> bool:
    """Whether the forward ends near the barrier, with less noise than the grid can resolve.

    All grids then smear the jump alike, and their agreement proves nothing.
    """
    approach = barrier.outward * model.carry.drift(0, years)
    blur = abs(approach) * grid.time ** (-2 / 3)  # how far a second-order scheme spreads a step
    return max(model.deviation(years), abs(_distance(barrier, model) - approach) / 3) < blur


def _without_noise(option: Contract, model: Dynamics, observations: Array | None) -> float:
    """With no variance, spot follows its forward and the time of the hit is known."""
    years, times = option.maturity, observations
    if times is None:
        steps = step_times_of(option.barriers)
        turns = [model.carry.corners(years), steps, np.nextafter(steps, np.inf)]
        times = np.unique(np.concatenate(turns).clip(*option.live))
    hits = []
    for barrier in option.barriers:
        away = np.log(barrier.level_at(times) / model.spot)
        past = barrier.outward * (model.carry.drift(0, times) - away)
        for k in np.flatnonzero(past >= 0)[:1]:
            around = slice(max(k - (observations is None), 0), k + 1)
            hits.append(np.interp(0, past[around], times[around]))
    if not hits:
        return _today(option.if_unhit, years, model)
    paid = option.if_hit.cash * model.carry.discount(0, min(hits))
    return _today(replace(option.if_hit, cash=paid), years, model)


def _distance(barrier: Barrier, model: Dynamics) -> float:
    """In log spot; not positive once the barrier is hit."""
    return barrier.outward * math.log(barrier.level / model.spot)


def _present_values(strike: float, years: float, model: Dynamics) -> tuple[float, float]:
    discount = float(model.carry.discount(0, years))
    return model.spot * discount * math.exp(model.carry.drift(0, years)), strike * discount


def _today(claim: Claim, years: float, model: Dynamics) -> float:
    price = _value(claim, years, model, model.spot, np.array(years), np.array(model.v))
    return max(float(price), 0.0) if claim.is_never_negative else float(price)


def _value(
    claim: Claim, years: float, model: Dynamics, spot: float, taus: Array, v: Array
) -> Array:
    """Of a claim with `taus` years to go, in the shape of `v`."""
    replica = claim.as_options(JUMP_WIDTH)
    forward = spot * np.exp(model.carry.drift(years - taus, years))
    due = np.full(v.shape, replica.bonds) + replica.shares * forward
    if len(replica.sizes):
        # On the forward, and with expiry at time 0, so that the shortest times lose no digits.
        state = -taus, forward, v, model.kappa, model.theta, model.sigma, model.rho
        rows = np.stack(np.broadcast_arrays(*state), -1).reshape(-1, 7)
        options = Vanillas(0 * replica.strikes, replica.strikes, replica.is_call)
        due += (HestonPricer().prices(rows, options) @ replica.sizes).reshape(v.shape)
    return claim.cash + due * model.carry.discount(years - taus, years)
