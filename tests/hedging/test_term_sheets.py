"""Later expiries, the exit spread and the forward, against QuantLib's prices."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import samples
from reference import heston_price

import superhedge
from superhedge.errors import InputError
from superhedge.files.code import shipped

EXIT = {"absolute": 0.02, "relative": 0.01}
OLD = samples.ROOT / "tests" / "data" / "run-format-1" / "models"


def slack(tables, hedge, t, spot, v, hit):
    """As docs/cases.md defines it, for flat rates and errors that are absolute and relative."""
    option, market, error = tables.option, tables.market, tables.model_error
    spread, end = tables.hedge.exit_spread or {"absolute": 0, "relative": 0}, option.maturity
    p = dict(tables.heston) | {"v": v}
    bond, share = (math.exp(-x * (end - t)) for x in (market.rate, market.dividend))

    def price(kind, maturity, strike):
        if kind in ("cash", "forward"):
            return bond if kind == "cash" else share * spot - bond * strike
        rates = market.rate, market.dividend
        return heston_price(kind == "call", strike, maturity - t, spot, *p.values(), *rates)

    held = {(x.type, x.maturity, x.strike): x.weight for x in hedge.itertuples()}
    claim = option.if_hit if hit else option.if_unhit
    vanilla = claim.type, end, claim.strike
    owed = claim.vanillas * price(*vanilla) + claim.bond * bond + claim.cash
    surplus = sum(weight * price(*terms) for terms, weight in held.items()) - owed
    if hit and error.owed:
        held[vanilla] = held.get(vanilla, 0) - 1
    squares = lost = 0.0
    for (kind, maturity, strike), weight in held.items():
        if kind == "forward" and hit and any(spread.values()):
            lost += abs(weight) * tables.hedge.forward_spread * market.spot / 2
        elif kind in ("call", "put") and (hit or maturity > end):
            one = price(kind, maturity, strike)
            squares += (weight * (error.absolute + error.relative * one)) ** 2
            lost += abs(weight) * (spread["absolute"] + spread["relative"] * one) * (maturity >= t)
    return (1 if tables.hedge.side == "super" else -1) * surplus - math.sqrt(squares) - lost


def assert_tight_hedge(result):
    """Nowhere short on a grid, and with nothing to spare where the result says that it binds."""
    assert result.status == "optimal"
    assert result.choices["edited"] == []
    tables, hedge = result.case.tables, result.hedge.query("weight != 0")
    option, (low, high) = tables.option, tables.option.corridor
    places = [
        (t, x.level, True) for t in np.linspace(0, option.maturity, 9) for x in option.barriers
    ]
    spots = np.append(np.geomspace(1, 3000, 25), np.arange(70, 131, 3))
    places += [(option.maturity, spot, False) for spot in np.unique(spots.clip(low, high))]
    grid = itertools.product(places, np.linspace(*tables.uncertainty.v, 3))
    assert min(slack(tables, hedge, t, spot, v, hit) for (t, spot, hit), v in grid) > -1.1e-4
    binding = result.scenarios.query("event in ['hit', 'unhit']")
    assert len(binding)
    for x in binding.itertuples():
        found = slack(tables, hedge, min(x.t, option.maturity), x.spot, x.v, x.event == "hit")
        assert found == pytest.approx(x.slack, abs=1e-5)


def between_expiries(kind, **tables):
    case = samples.exotic(kind, uncertainty={"v": [0.01, 0.1]}, **tables)
    case["option"]["maturity"] = 0.9
    return case


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "master", "violation", "side"),
    [
        ("up-and-out call", "socp", "nlp", "super"),
        ("down-and-out call", "lmi", "nsdp", "super"),
        ("down-and-in put", "socp", "nsdp", "super"),
        ("up-and-in call", "lmi", "nlp", "sub"),
        ("double no-touch", "socp", "nsdp", "super"),
    ],
)
def test_a_deal_between_expiries_is_covered_and_certified(kind, master, violation, side):
    error = {"relative": 0.003, "owed": "-in" in kind}
    hedge = {"exit_spread": EXIT, "side": side, "forward": kind.startswith("down")}
    case = between_expiries(kind, model_error=error, hedge=hedge)
    result = superhedge.solve(case, master=master, violation=violation, certify=True)
    assert_tight_hedge(result)
    assert result.certified
    assert superhedge.verify(case, result, effort=1).holds


@pytest.mark.parametrize("strike", [100, 97], ids=["listed", "unlisted"])
@pytest.mark.parametrize("master", ["socp", "lmi"])
def test_the_exit_spread_is_paid_on_the_net_position(master, strike):
    tables = {"model_error": {"owed": True}, "hedge": {"exit_spread": EXIT}}
    case = samples.exotic("down-and-in put", option={"strike": strike}, **tables)
    assert_tight_hedge(superhedge.solve(case, master=master))


def test_options_that_expire_later_and_are_not_held_cost_nothing():
    case = samples.small(hedge={"exit_spread": EXIT})
    plain = superhedge.solve(case)
    case["hedge"]["instruments"] += [{"maturity": 1.5, "strike": 120, "lower": 0, "upper": 0}]
    assert superhedge.solve(case).cost == pytest.approx(plain.cost, abs=1e-3)


def test_verify_finds_a_shortfall_at_maturity_that_only_a_model_shows():
    case = between_expiries("up-and-out call", option={"rebate": 0})
    held = pd.DataFrame(
        {"type": "call", "maturity": 1.0, "strike": [100, 118], "weight": [1, -0.9]}
    )
    found = superhedge.verify(case, held, effort=1, certify=True)
    worst, tables = found.worst_scenario, superhedge.load_case(case).tables
    assert (found.status, found.certified, worst["event"]) == ("fails", False, "unhit")
    truth = slack(tables, held, 0.9, worst["spot"], worst["v"], False)
    assert found.worst_slack == pytest.approx(truth, abs=1e-6)


def test_a_later_call_must_cover_the_slope_after_its_dividends():
    case = between_expiries("down-and-out call", model_error={"absolute": 0})
    held = {"type": ["call", "cash"], "maturity": [1, 0.9], "strike": [100, 0], "weight": [1, 500]}
    assert superhedge.verify(case, pd.DataFrame(held), effort=1).worst_scenario["event"] == "slope"


def test_a_limit_on_time_may_not_drop_the_sale_at_maturity():
    limit = {"inequalities": [{"t": 1, "max": 0.5}]}
    case = between_expiries("up-and-out call")
    case["uncertainty"] |= limit
    with pytest.raises(InputError, match="leaves out spots at maturity"):
        superhedge.solve(case)


@pytest.mark.slow
def test_a_run_between_expiries_is_stored_resumed_simulated_and_reported(tmp_path):
    case = between_expiries("down-and-out put", hedge={"exit_spread": EXIT, "forward": True})
    case["uncertainty"]["v"] = [0, 0.3]
    first = superhedge.solve(case, out=tmp_path / "run")
    again = superhedge.solve(tmp_path / "run" / "case.toml", start=tmp_path / "run")
    assert again.cost == pytest.approx(first.cost, abs=1e-3)
    assert again.iterations < first.iterations
    paths = superhedge.simulate(case, tmp_path / "run", paths=500).paths
    assert paths["hedge"].min() > 0
    # Without margins, the slack is the surplus.
    tables = first.case.tables
    bare = tables.model_copy(update={"model_error": type(tables.model_error)()})
    for x in paths.groupby("hit").head(3).itertuples():
        surplus = slack(bare, first.hedge, x.time, x.spot, x.v, x.hit)
        assert x.hedge == pytest.approx(math.exp(-0.03 * x.time) * surplus, abs=1e-6)
    assert "Options that expire later" in superhedge.report(first, paths=200).read_text()


def test_a_put_and_the_forward_stand_in_for_a_call():
    exact = {"model_error": {"absolute": 0}, "option": {"strike": 90}}
    case = samples.small(**exact, hedge={"cash": True, "forward_spread": 0})
    case["hedge"]["instruments"][0]["strike"] = 90
    with_call = superhedge.solve(case)
    case["hedge"]["instruments"][0]["type"] = "put"
    with_put = superhedge.solve(case, overrides={"hedge.forward": True})
    assert with_put.cost == pytest.approx(with_call.cost, abs=1e-3)
    forward = with_put.hedge.set_index("type").loc["forward"]
    assert (forward.strike, forward.weight) == pytest.approx((100 * math.exp(0.02), 1), abs=1e-3)
    with pytest.raises(InputError, match=r"set hedge\.forward = true"):
        superhedge.verify(case, with_put)


def test_the_exit_spread_is_estimated_from_quotes():
    case = samples.book()  # Its half spreads are 0.01 + 1% of the price.
    found = superhedge.load_case(case, {"hedge.exit_spread": True}).tables.hedge.exit_spread
    assert found == pytest.approx({"absolute": 0.01, "relative": 0.01}, rel=0.03)
    with pytest.raises(InputError, match="only from bids and asks"):
        superhedge.load_case(samples.small(hedge={"exit_spread": True}))


@pytest.mark.parametrize("role", ["master", "violation"])
def test_an_older_model_is_refused_only_under_an_exit_spread(role):
    model = {role: OLD / f"{role}.py"}
    assert superhedge.solve(samples.small(), **model).choices["edited"] == []
    with pytest.raises(InputError, match=r"which hedge\.exit_spread needs"):
        superhedge.solve(samples.small(hedge={"exit_spread": EXIT}), **model)


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("(model.exit_legs, [1, -1])", "(model.exit_legs, [1])", "not_a_hedge"),
        ("- exit_cost(m, k)", "- 2 * exit_cost(m, k)", "optimal"),
    ],
)
def test_an_edited_exit_cost_is_what_is_solved(tmp_path, old, new, status):
    (tmp_path / "parts").mkdir()
    for name in ("master_socp.py", "parts/exit_spread.py"):
        text = (shipped("models") / name).read_text()
        bounded = text.replace("Var(model.exit_legs)", "Var(model.exit_legs, bounds=(0, None))")
        (tmp_path / name).write_text(bounded.replace(old, new))
    result = superhedge.solve(
        samples.small(hedge={"exit_spread": EXIT}), master=tmp_path / "master_socp.py"
    )
    assert (result.status, result.choices["edited"]) == (status, ["master"])
    if status == "optimal":
        doubled = samples.small(hedge={"exit_spread": {k: 2 * x for k, x in EXIT.items()}})
        assert result.cost == pytest.approx(superhedge.solve(doubled).cost, abs=1e-3)


def test_an_option_that_expires_between_observations_is_never_sold():
    case = samples.small(option={"monitoring": 3}, uncertainty={"gap": 0.02})
    result = superhedge.solve(case)
    assert result.hedge.query("maturity == 0.5").weight.min() >= 0
    short = result.hedge.assign(weight=result.hedge.weight - (result.hedge.maturity < 1) * 30)
    with pytest.raises(InputError, match="between two observations"):
        superhedge.verify(case, short)
