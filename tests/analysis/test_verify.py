"""`verify` on portfolios whose worst slack is known."""

import audit
import pandas as pd
import pytest
import samples

import superhedge
from superhedge.analysis.portfolio import load_portfolio

HEADER = "type,maturity,strike,weight\n"


@pytest.mark.parametrize(
    ("case", "hedge", "slack", "place"),
    [
        ("robust", "robust-holds", -0.0003, {}),
        ("robust", "robust-fails", -6.250, {"t": 0.75, "v": 0.0075, "sigma": 0.24, "rho": -0.6}),
        ("no-model-error", "no-model-error-fails", -0.714, {"t": 0.25, "v": 0.047, "kappa": 1.2}),
    ],
)
def test_known_portfolios(cli, case, hedge, slack, place):
    ran = cli(
        "verify", samples.path(case), samples.HEDGES / f"{hedge}.csv", "--json", "--effort", 1
    )
    assert ran.code == ("fails" in hedge)
    assert ran.json["worst_slack"] == pytest.approx(slack, abs=5e-4)
    assert {k: ran.json["worst_scenario"][k] for k in place} == pytest.approx(place, rel=0.01)
    assert "not a proof" in ran.json["evidence"]


def test_the_cash_it_names_mends_a_typed_hedge(cli, tmp_path):
    case, typed = samples.written(tmp_path, samples.small()), tmp_path / "typed.csv"
    typed.write_text(f"{HEADER}call,1,100,1\nCall,1.0,120,-5\n")
    ran = cli("verify", case, typed, "--json")
    assert ran.code == 1
    assert "typed.csv: 3 of the case's instruments are missing" in ran.err
    hedge = [("call", 1, 100, 1), ("call", 1, 120, -5)]
    truth = audit.worst_slack(superhedge.load_case(case).tables, hedge)
    assert ran.json["worst_slack"] == pytest.approx(truth, abs=1e-6)
    typed.write_text(typed.read_text() + f"cash,,,{ran.json['cash']}\n")
    mended = cli("verify", case, typed, "--json")
    assert (mended.code, mended.json["cost"]) == (0, pytest.approx(ran.json["safe_cost"]))


def frame(*rows):
    return pd.DataFrame(rows, columns=["type", "maturity", "strike", "weight"])


def test_a_shortfall_at_maturity_is_exact():
    found = superhedge.verify(samples.small(), frame(("call", 1, 100, 0.75)))
    assert (found.status, found.worst_slack) == ("fails", pytest.approx(-5))
    assert found.worst_scenario == {"event": "maturity", "t": 1, "spot": 120}


def test_no_cash_covers_a_falling_slope():
    calls = [{"maturity": 1, "strike": 100}]
    down = samples.small(
        option={"type": "down-and-out call", "barrier": 80}, hedge={"instruments": calls}
    )
    found = superhedge.verify(down, frame(("call", 1, 100, 0.999), ("cash", 1, 0, 1000)))
    assert (found.status, found.worst_scenario["event"], found.cash) == ("fails", "slope", None)


def test_a_constraint_in_the_violation_model_is_respected(tmp_path):
    source = (samples.ROOT / "models/violation_nlp.py").read_text()
    cut = "\n@model.Constraint()\ndef lively(m):\n    return m.point['v'] >= 0.05\n"
    (tmp_path / "edited.py").write_text(source + cut)
    result = superhedge.solve(samples.small(), violation=tmp_path / "edited.py")
    inside = superhedge.verify(samples.small(), result, violation=tmp_path / "edited.py")
    assert inside.holds
    assert inside.minima.v.min() >= 0.05
    assert not superhedge.verify(samples.small(), result).holds


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER}call,1,100,1\ncall,1,121,1\n", ["line 3", "unknown"]),
        (f"{HEADER}call,0.7,120,1\n", ["line 2", "the nearest is the 120 call of maturity 0.5"]),
        (f"{HEADER}call,1,100,1\ncall,1,100,2\n", ["line 3", "duplicate"]),
        (f"{HEADER}call,1,100,\n", ["line 2", "weight", "blank"]),
        (f"{HEADER}call,1,,1\n", ["line 2", "needs a maturity and a strike"]),
        (f"{HEADER}cash,0.5,,1\n", ["line 2", "bond of maturity 1"]),
        (f"{HEADER}swap,1,100,1\n", ["line 2", "not call or put or cash"]),
        (HEADER, ["no position"]),
        ("type,maturity,strike\ncall,1,100\n", ["no column `weight`"]),
    ],
)
def test_a_fault_in_the_hedge_file(cli, tmp_path, text, words):
    (tmp_path / "typed.csv").write_text(text)
    ran = cli("verify", samples.written(tmp_path, samples.small()), "typed.csv")
    assert ran.code == 2
    assert all(word in ran.err for word in ["typed.csv", *words]), ran.err


@pytest.mark.parametrize(
    ("name", "t", "parameters"),
    [
        ("rho-inside", 0, [0.043119, 2.254, 0.019315665, 0.717935072, 0.2551773]),
        ("sigma-inside", 0, [0.01142035, 2.316901409, 0.00308563124, 0.5336981, -0.598]),
    ],
)
def test_a_dip_inside_a_wide_range_is_not_hidden_by_one_at_its_end(name, t, parameters):
    """Cases of the campaign on which cells in time and variance alone were not enough."""
    case = superhedge.load_case(samples.ROOT / f"tests/data/misses/{name}.toml")
    hedge = pd.read_csv(samples.ROOT / f"tests/data/misses/{name}.csv")
    barrier, spot = case.tables.option.barrier, case.tables.market.spot
    truth = audit.slack_at_hit(case.tables, audit.positions(hedge), t, barrier, parameters)
    assert truth < -4e-7 * spot
    assert superhedge.verify(case, hedge, effort=1).worst_slack == pytest.approx(truth, rel=0.01)


def test_cash_needs_no_date_among_dated_rows(tmp_path):
    (tmp_path / "typed.csv").write_text(f"{HEADER}call,2027-01-01,100,1\ncash,,,5\n")
    case = superhedge.load_case(samples.small(market={"date": "2026-01-01"}))
    assert load_portfolio(case, tmp_path / "typed.csv").weights.tolist() == [1, 0, 0, 0, 0, 5]
