"""A barrier contract's value under jumps, which the PDE cannot take."""

import math

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Contract, is_hit_today
from superhedge.pricing.barrier.pde import Estimate, barrier_price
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
    today = [[0, model.spot, *(getattr(model, name) for name in BatesPricer.parameters)]]
    vanilla = Vanillas(np.array([years]), np.array([hit.strike]), np.array([hit.is_call]))
    price = Carried(model.carry, vanilla).prices(BatesPricer(), np.array(today))[0, 0]
    known = float(hit.vanillas * price + hit.bond * model.carry.discount(0, years))
    if is_hit_today(contract, model.spot, observations):
        return Estimate(known + hit.cash, 0.0)
    grid = time_grid(np.array([years]), model.default_steps(years), observations)
    paths = PATHS if observations is None else min(PATHS, MOVES // len(grid))
    stops = run_to_barrier(model, contract.barriers, grid, paths, 0, observations, contract.live)
    paid = np.where(stops.hit, hit.cash, unhit.payoff(stops.spot) - hit.payoff(stops.spot))
    paid *= model.carry.discount(0, stops.time)
    return Estimate(known + float(paid.mean()), 2 * float(paid.std()) / math.sqrt(paths))
