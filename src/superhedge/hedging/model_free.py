"""The model-free hedge: options that expire at T and cover the contract on every path.

It is held to maturity, so it needs no model, no margin for model error and no unwinding.
"""

from dataclasses import replace

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import SolverError
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.problem import FiniteRows
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.setting import FAR, Setting

NO_BENCHMARK = (
    "the model-free hedge is left out: no option expires at the deal's maturity, and what a "
    "later one fetches then depends on a model"
)


def rows_at_maturity(setting: Setting) -> FiniteRows:
    """What is due at T if never hit, and at any final spot after a hit."""
    option, held, unhit = setting.option, setting.instruments, setting.payoff_rows()
    if not option.can_be_hit:
        return replace(unhit, initial=np.ones(len(unhit.labels), bool))
    last = held.maturity == option.maturity
    spots = np.unique([*held.strike[last], *option.strikes, 0.0])
    # A rebate that is paid at the hit is financed until T, from whichever time is worst.
    discount = setting.carry.discounts_to(option.maturity)[setting.side < 0]
    due = option.if_hit.to_cover(spots, (0.0, np.inf), setting.side) + option.if_hit.cash / discount
    rise = FAR * setting.market.spot
    labels = np.concatenate([unhit.labels, spots, [np.inf]])
    a = np.vstack([unhit.a, held.payoffs(spots, option.maturity), rise * (last & held.rises)])
    b = np.concatenate([unhit.b, due, [rise * option.if_hit.slope]])
    return FiniteRows(labels, a, b, np.ones(len(labels), bool))


def model_free_problem(setting: Setting) -> Hedging:
    """A problem that needs no hit scenario. What does not expire at T is fixed at zero."""
    problem = replace(setting, misfit_credit=True).problem()  # It is chosen at the quotes.
    other = setting.instruments.maturity != setting.option.maturity
    return replace(
        problem,
        finite=rows_at_maturity(setting),
        error=Ellipsoid.zero(problem.size),
        owed_row=None,
        exit_cost=None,
        lower=np.where(other, np.maximum(problem.lower, 0), problem.lower),
        upper=np.where(other, np.minimum(problem.upper, 0), problem.upper),
    )


def why_no_benchmark(setting: Setting) -> list[str]:
    """For a deal that matures between the expiries of its quotes."""
    held = setting.instruments
    if not held.quoted or (held.maturity[held.is_option] == setting.option.maturity).any():
        return []
    return [NO_BENCHMARK]


def model_free_cost(setting: Setting) -> float | None:
    """None for a case without quotes, or without such a hedge."""
    if not setting.instruments.quoted:
        return None
    weights = model_free_weights(setting)
    return None if weights is None else setting.cost(weights)


def model_free_weights(setting: Setting) -> Array | None:
    """The optimum of one LP, at a vertex, so with few legs. None if there is no such hedge."""
    if why_no_benchmark(setting):
        return None
    is_early = setting.instruments.maturity != setting.option.maturity
    return cheapest_cover(setting, rows_at_maturity(setting), is_early)


def cheapest_cover(setting: Setting, rows: FiniteRows, unused: Mask) -> Array | None:
    """The weights that meet these rows, with the `unused` instruments at zero."""
    from scipy.optimize import linprog

    listed, side, scale, held = setting.instruments, setting.side, setting.market.spot, setting.held
    lower = np.where(unused, np.maximum(listed.lower, 0), listed.lower)
    upper = np.where(unused, np.minimum(listed.upper, 0), listed.upper)
    if (lower > upper).any():  # The case forces a position in one of them.
        return None
    (bid, ask), unit = setting.quotes, np.where(listed.is_cash, scale, 1.0)
    mid, half = (ask + bid) / 2, (ask - bid) / 2 + setting.fees
    # A change is what is bought less what is sold, so that each pays the spread.
    a = -side * rows.a * unit / scale
    ends = (np.array([lower, upper]) - held).T / unit[:, None]
    found = linprog(
        np.append(half + side * mid, half - side * mid) * np.tile(unit, 2) / scale,
        A_ub=np.hstack([a, -a]),
        b_ub=side * (rows.a @ held - rows.b) / scale,
        bounds=np.maximum(np.vstack([ends, -ends[:, ::-1]]), 0),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if found.status == 2:
        return None
    if not found.success:
        raise SolverError(f"the LP of the model-free hedge failed: {found.message}")
    return np.round(found.x[: len(held)] - found.x[len(held) :], 12) * unit + held
