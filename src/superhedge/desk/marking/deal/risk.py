"""One deal's value and Greeks, and whether its position still covers it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from superhedge.analysis import greeks
from superhedge.analysis.portfolio import Portfolio, is_held_to_maturity
from superhedge.arrays import Array
from superhedge.desk.marking.fitting import Fitted
from superhedge.desk.marking.inputs import Held
from superhedge.desk.marking.risk import Risk, checked, live_part, with_legs
from superhedge.desk.marking.today import Today
from superhedge.desk.marking.valuation import Valuation
from superhedge.desk.marking.worth import nominal, worth
from superhedge.hedging.margins.model_error import ModelError
from superhedge.hedging.setting import Setting
from superhedge.hedging.settlements import owed_without_a_hit


def risk_of(today: Today, held: Held, valuation: Valuation, given: Mapping[str, Any]) -> Risk:
    (fate,) = today.fates
    found = Risk(to_maturity=held.position.held_to == "maturity")
    if fate.has_matured:
        return found
    made, weights = _as_made(today, held)
    tolerance = today.case.tables.solve.tolerance
    found.to_maturity = is_held_to_maturity(held.position, made, weights, tolerance)
    is_open = found.to_maturity or not fate.hit
    if is_open and (cause := _why_no_hedge(made, weights)):
        found.warnings.append(f"the slack is left out: {cause}")
        is_open = False
    if is_open and found.can_check_as_made(today, made.instruments):
        _check_as_made(today, made, weights, found)
    fitted = found.fit(today, given)
    if fitted is None:
        return found

    live = valuation.rows[valuation.rows["expiry"] > today.date]
    # A hedge that is held to maturity must also cover a deal that is hit.
    option = replace(fate, hit=None).aged or fate.left or nominal(today.years(fate.maturity))
    now = replace(fitted.setting(option, fitted.instruments(live)), exit_spread=made.exit_spread)
    amounts = {x: (live[x] * live["size"]).to_numpy(float) for x in ("quantity", "owed")}
    _value(today, now, amounts, held.units, found)
    is_closed = fate.deal.can_be_hit and replace(fate, hit=None).aged is None
    if not fate.hit:
        _compare_sets(fitted, made, is_closed, found)
    if is_open and not is_closed:
        if not found.to_maturity and now.has_scenarios:
            owes_options = option.can_be_hit and bool(option.if_hit.on_spot)
            now = fitted.with_proposal(now, option, owes_options)
        weights = today.side * amounts["quantity"] / held.units
        found.proposed = checked(today, Portfolio(now, weights, [], found.to_maturity))
    return found


def _as_made(today: Today, held: Held) -> tuple[Setting, Array]:
    """The run's own problem, with any legs that it did not know, and the live legs' weights."""
    setting, live = today.case.setting(run_code=False).with_cash(), live_part(today, held.position)
    listed = with_legs(today, setting.instruments, live)
    weights = live.weights(listed, setting.market, held.units, held.multiplier, today.side)
    return replace(setting, instruments=listed), weights


def _why_no_hedge(setting: Setting, weights: Array) -> str:
    held, option = setting.instruments, setting.option
    at = owed_without_a_hit(held, setting.side * weights, option, setting.market.date)
    if at is not None:
        return f"the position is no hedge, as it owes {held.name(at)}, which may pay without a hit"
    return ""


def _check_as_made(today: Today, setting: Setting, weights: Array, found: Risk) -> None:
    if found.to_maturity:  # No model error applies, and its matrix may not fit the legs.
        setting = replace(setting, model_error=ModelError(), error_factor=None)
    since = (today.date - today.start).days / 365
    found.made_for = checked(today, Portfolio(setting, weights, [], found.to_maturity, since))


def _value(
    today: Today, now: Setting, amounts: dict[str, Array], units: float, found: Risk
) -> None:
    """After a hit the option is what it owes, which has been valued with the legs."""
    (fate,) = today.fates
    if fate.hit:
        option = greeks.of_legs(now, -today.side * amounts["owed"])
    else:
        value, each = worth(fate.left, now)
        found.values = [value]
        option = {name: units * x for name, x in each.items()}
    found.net_greeks(greeks.of_legs(now, amounts["quantity"]), option, today.side)


def _compare_sets(fitted: Fitted, made: Setting, is_closed: bool, found: Risk) -> None:
    if made.state.model == "Heston" and made.has_scenarios:
        found.outside = fitted.outside(made.uncertainty)
    if is_closed:
        found.warnings.append(
            "the barrier's window has closed with no known hit, so the deal is valued as what it "
            "pays at maturity, and no set is proposed for a hit"
        )
    elif not found.to_maturity:
        found.warn_if_outside()
