"""What needs a model: the option's value, the Greeks, and whether the position still covers.

Nothing here runs the Python files of a run folder.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from superhedge.analysis import greeks
from superhedge.analysis.portfolio import Portfolio, is_held_to_maturity
from superhedge.analysis.verification import Verification, check
from superhedge.arrays import Array
from superhedge.cases.chain.candidates import last_expiry
from superhedge.cases.chain.from_chain import fitted_types, proposal_for
from superhedge.cases.origin import Origin
from superhedge.cases.portfolios.positions import Position
from superhedge.desk.marking.book import Book
from superhedge.desk.marking.today import Today
from superhedge.errors import InputError
from superhedge.files import plain
from superhedge.files.code import model_code
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.model_error import ModelError
from superhedge.hedging.setting import Setting
from superhedge.hedging.settlements import owed_without_a_hit
from superhedge.hedging.state import State
from superhedge.hedging.terms import Heston, Market
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.market.calibration.heston_fit import Fit, fit
from superhedge.pricing.barrier.pde import barrier_price
from superhedge.pricing.dynamics import LIMITS

EFFORT = 1
MARGINAL = 1e-3  # of spot; each day's fit moves the proposed set, and the slack with it


@dataclass
class Risk:
    """What could not be worked out is None, and a warning says why."""

    option_value: float | None = None
    greeks: dict[str, dict[str, float]] | None = None
    made_for: Verification | None = None
    proposed: Verification | None = None
    heston: dict[str, float] | None = None
    outside: list[str] | None = None
    to_maturity: bool = False
    warnings: list[str] = field(default_factory=list)

    def verdict(self, spot: float) -> str | None:
        """The two checks in one word, as `Mark` describes it."""
        if self.made_for is not None and not self.made_for.holds:
            return "fails"
        if self.proposed is None:
            return None
        if self.proposed.holds:
            return "covers"
        is_as_planned = self.made_for is not None and self.outside == []
        is_bounded = self.proposed.cash is not None
        is_small = is_bounded and self.proposed.worst_slack >= -MARGINAL * spot
        return "marginal" if is_as_planned and is_small else "short_today"


def risk_of(
    today: Today,
    position: Position,
    book: Book,
    units: float,
    size: float,
    given: Mapping[str, Any],
) -> Risk:
    """`given` may hold today's `heston` and the `caution` of the proposal."""
    found = Risk(to_maturity=position.held_to == "maturity")
    if today.date >= today.maturity:
        return found
    setting, weights = _as_made(today, position, units, size)
    tolerance = today.case.tables.solve.tolerance
    found.to_maturity = is_held_to_maturity(position, setting, weights, tolerance)
    is_open = found.to_maturity or not today.hit
    if is_open and (cause := _why_no_hedge(setting, weights)):
        found.warnings.append(f"the slack is left out: {cause}")
        is_open = False
    if is_open:
        _check_as_made(today, setting, weights, found)
    try:
        fitted = _fit(today)
    except InputError as fault:  # The values and the ticket stand without it.
        found.warnings.append(
            "today's quotes give no fit, so every figure that needs a fitted model is left out: "
            f"{fault}"
        )
        return found
    found.warnings += fitted.warnings
    origin = Origin("today's parameters", "", {})
    heston = origin.validate(Heston, fitted.heston | given.get("heston", {}), ("heston",))
    fitted = replace(fitted, heston=dict(heston))
    found.heston, live = fitted.heston, book.rows[book.rows["expiry"] > today.date]
    now = _setting_today(today, fitted, live, setting)
    amounts = {x: (live[x] * live["size"]).to_numpy(float) for x in ("quantity", "owed")}
    _value(today, now, amounts, units, found)
    if not today.hit:
        found.outside = _outside(today, fitted)
    is_closed = today.aged is None
    if is_closed and not today.hit:
        found.warnings.append(
            "the barrier's window has closed with no known hit, so the deal is valued as what it "
            "pays at maturity, and no set is proposed for a hit"
        )
    if found.outside and not found.to_maturity and not is_closed:
        found.warnings.append(
            "today's fit has LEFT THE SET that the hedge was made for: "
            f"{'; '.join(found.outside)}. A hit in such a market is not covered"
        )
    if is_open and not is_closed:
        if not found.to_maturity:
            proposal = proposal_for(now.option, today.chain, fitted, caution=given.get("caution"))
            tables = plain(proposal.tables)
            error = ModelError(**tables["model_error"], owed=bool(now.option.if_hit.vanillas))
            now = replace(now, uncertainty=Uncertainty(**tables["uncertainty"]), model_error=error)
        weights = today.side * amounts["quantity"] / units
        found.proposed = _check(today, Portfolio(now, weights, [], found.to_maturity))
    return found


def _fit(today: Today, like: Fit | None = None) -> Fit:
    """Weighted as the run's fit was, or the two could not be compared."""
    tables = today.case.tables
    lasting = (tables.calibration and tables.calibration.chain) or {}
    types = fitted_types(tables.option, lasting.get("fit"))
    return fit(today.chain, **today.known, horizon=_horizon(today), like=like, hedged_with=types)


def _horizon(today: Today) -> float:
    return last_expiry(today.chain, today.years(today.maturity))


def _as_made(today: Today, position: Position, units: float, size: float) -> tuple[Setting, Array]:
    """The run's own problem, with any legs that it did not know, and the live legs' weights."""
    setting = today.case.setting(run_code=False).with_cash()
    live = replace(
        position, legs=tuple(x for x in position.legs if x.quantity and x.expiry > today.date)
    )
    known, years = live.is_among(setting.instruments, today.start), live.years(today.start)
    for leg, t in ((x, t) for x, t, seen in zip(live.legs, years, known, strict=True) if not seen):
        t = setting.option.maturity if leg.expiry == today.maturity else t
        more = Instruments.of(
            leg.type,
            t,
            [leg.strike],
            symbol=leg.symbol,
            series=leg.series,
            lower=-np.inf,
            upper=np.inf,
        )
        setting = replace(setting, instruments=setting.instruments.joined(more))
    return setting, live.weights(setting.instruments, setting.market, units, size, today.side)


def _why_no_hedge(setting: Setting, weights: Array) -> str:
    held, option = setting.instruments, setting.option
    at = owed_without_a_hit(held, setting.side * weights, option, setting.market.date)
    if at is not None:
        return f"the position is no hedge, as it owes {held.name(at)}, which may pay without a hit"
    return ""


def _check_as_made(today: Today, setting: Setting, weights: Array, found: Risk) -> None:
    case, cause = today.case, ""
    assert case.instruments is not None
    if case.pricer is not None or case.error_function is not None:
        cause = f"it needs the run's own {'pricer' if case.pricer else 'model error'}, and mark "
        cause += "runs no code from a run folder; use verify"
    elif case.error_factor is not None and (
        setting.instruments.is_option.sum() > case.instruments.is_option.sum()
    ):
        cause = "the run's matrix of model errors has no row for some of the legs"
    if cause and not found.to_maturity:
        found.warnings.append(f"the slack over the run's set is left out: {cause}")
        return
    effects = {
        "master": "its constraints are not checked",
        "violation": "the whole set is searched",
    }
    for role in (x for x in effects if not case.has_shipped(x)):
        found.warnings.append(f"the run's edited {role} model is not run, so {effects[role]}")
    if found.to_maturity:  # No model error applies, and its matrix may not fit the legs.
        setting = replace(setting, model_error=ModelError(), error_factor=None)
    since = (today.date - today.start).days / 365
    found.made_for = _check(today, Portfolio(setting, weights, [], found.to_maturity, since))


def _check(today: Today, portfolio: Portfolio) -> Verification:
    """With the shipped models in place of the run's copies, which may hold any code."""
    master, violation = (
        model_code("master", "socp", Path()),
        model_code("violation", "nsdp", Path()),
    )
    case = replace(today.case, master=master, violation=violation, warnings=())
    return check(case, portfolio, EFFORT, 0, certify=False, standard=True)


def _setting_today(today: Today, fitted: Fit, live: Any, made: Setting) -> Setting:
    """The deal as it stands, hedged by the live rows of the book at their quotes."""
    option = made.option
    aged = today.aged
    if aged is None:  # The setting then only values legs, for which it needs the maturity.
        aged = option.model_copy(update={"maturity": today.years(today.maturity)})
    market = Market(**plain(fitted.forwards.curved) | {"date": today.date})
    if option.is_hit(market.spot) and not option.is_hit(today.spot):
        market = market.model_copy(update={"spot": today.spot})  # The stated spot decides a hit.
    is_forward, half = live["type"] == "forward", (live["ask"] - live["bid"]) / 2
    held = Instruments.of(
        live["type"].to_numpy(str),
        [today.years(day) for day in live["expiry"]],
        live["strike"].fillna(0.0).to_numpy(float),
        bid=live["bid"].mask(is_forward, -half).to_numpy(float),
        ask=live["ask"].mask(is_forward, half).to_numpy(float),
        lower=-np.inf,
        upper=np.inf,
    )
    state = State(fitted.heston, LIMITS, "Heston")
    terms = aged, market, state, Uncertainty(), ModelError(), held, made.side
    return Setting(*terms, exit_spread=made.exit_spread)


def _value(
    today: Today, now: Setting, amounts: dict[str, Array], units: float, found: Risk
) -> None:
    """After a hit the option is what it owes, and the book has valued that."""
    hedge = greeks.of_legs(now, amounts["quantity"])
    if today.hit:
        option = greeks.of_legs(now, -today.side * amounts["owed"])
    elif today.aged is None:
        claim, weights = _unhit_claim(today, now)
        found.option_value = float(units * weights @ claim.model_prices)
        option = greeks.of_legs(claim, units * weights)
    else:
        times = now.option.observations(today.date)
        model = now.market.dynamics(now.state)
        found.option_value = units * barrier_price(now.option, model, times).price
        option = greeks.of_option(now, units)
    found.greeks = greeks.netted(hedge, option, today.side)
    if today.case.tables.state.model != "Heston":
        found.warnings.append(
            "the run's pricer is not Heston's, but only Heston is fitted to a chain; the option's "
            "value, the Greeks and today's proposal are those of that fit"
        )


def _unhit_claim(today: Today, now: Setting) -> tuple[Setting, Array]:
    """What is due at maturity without a hit, as instruments and their weights."""
    claim = now.option.if_unhit
    kind = claim.type if claim.vanillas else "cash"
    held = Instruments.of(kind, today.years(today.maturity), [claim.strike])
    return replace(now, instruments=held), np.array([claim.vanillas or claim.bond])


def _outside(today: Today, fitted: Fit) -> list[str] | None:
    """Which of today's parameters have left the run's set, in words. None for other dynamics."""
    tables = today.case.tables
    state, uncertainty = tables.state, tables.uncertainty
    if state.model != "Heston":
        return None

    def causes(values: dict[str, float]) -> list[str]:
        point, (low, high) = np.array([values[x] for x in state.values]), uncertainty.box(state)
        # A fit on the day of the trade repeats a fixed parameter only to the optimiser's precision.
        point = np.where(np.isclose(point, near := point.clip(low, high), 1e-3, 1e-6), near, point)
        if uncertainty.contains(np.array([-today.years(today.start)]), point[None], state)[0]:
            return []
        ranges = zip(state.values, point, low, high, strict=True)
        return [
            f"{name} {x:.4g} is " + (f"not {a:.4g}" if a == b else f"outside [{a:.4g}, {b:.4g}]")
            for name, x, a, b in ranges
            if not a <= x <= b
        ] or ["each parameter is in its range, but together they are not in the set"]

    if found := causes(fitted.heston):
        # Free fits wander along a valley in which prices hardly move, so try the run's own kappa.
        like = replace(fitted, heston=dict(state.values))
        again = _fit(today, like)
        if again.rms_error <= 1.25 * fitted.rms_error + 0.1:
            found = causes(again.heston)
    return found
