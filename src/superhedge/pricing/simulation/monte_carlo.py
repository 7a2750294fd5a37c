"""A barrier contract's value under jumps, which the PDE cannot take."""

import math

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim, Contract, is_hit_today
from superhedge.pricing.barrier.pde import JUMP_WIDTH, Estimate, barrier_price, jump_error
from superhedge.pricing.bates import BatesPricer
from superhedge.pricing.carry import Carried
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.heston import Vanillas
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

PATHS = 400_000
MOVES = 50_000_000  # paths times steps, where observations set the steps


def fair_value(contract: Contract, model: Dynamics, observations: Array | None = None) -> Estimate:
    """By the PDE without jumps, and else on seeded paths, with an error of two standard errors.

    What a hit turns into is priced today, so paths are needed only for the difference unhit.
    """
    if not model.intensity:
        return barrier_price(contract, model, observations)
    years, hit, unhit = contract.maturity, contract.if_hit, contract.if_unhit
    if not contract.can_be_hit:
        return Estimate(_under_jumps(unhit, years, model), jump_error(unhit))
    known = _under_jumps(hit, years, model)
    if is_hit_today(contract, model.spot, observations):
        return Estimate(known + hit.cash, jump_error(hit))
    grid = time_grid(np.array([years]), model.default_steps(years), observations)
    paths = PATHS if observations is None else min(PATHS, MOVES // len(grid))
    stops = run_to_barrier(model, contract.barriers, grid, paths, 0, observations, contract.live)
    paid = np.where(stops.hit, hit.cash, unhit.payoff(stops.spot) - hit.payoff(stops.spot))
    paid *= model.carry.discount(0, stops.time)
    return Estimate(known + float(paid.mean()), 2 * float(paid.std()) / math.sqrt(paths))


def _under_jumps(claim: Claim, years: float, model: Dynamics) -> float:
    """Today's value of what it pays at maturity."""
    replica = claim.as_options(JUMP_WIDTH)
    forward = model.spot * np.exp(model.carry.drift(0, years))
    linear = float((replica.bonds + replica.shares * forward) * model.carry.discount(0, years))
    if not len(replica.sizes):
        return linear
    today = [[0, model.spot, *(getattr(model, name) for name in BatesPricer.parameters)]]
    options = Vanillas(np.full(len(replica.sizes), years), replica.strikes, replica.is_call)
    prices = Carried(model.carry, options).prices(BatesPricer(), np.array(today))
    return linear + float(prices[0] @ replica.sizes)
