"""Each fault gets exit code 2 and a message with file, place and cause."""

import datetime

import pandas as pd
import pytest
import samples

import superhedge


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"market": {"spot": 120}}, ["market.spot", "at or past the barrier"]),
        ({"market": {"rate": 5.5}}, ["market.rate", "0.055"]),
        ({"market": {"spot": float("nan")}}, ["market.spot", "finite"]),
        ({"market": {"spot": "100"}}, ["market.spot", "must be a number"]),
        ({"option": {"strike": 125}}, ["option.strike", "below the barrier"]),
        ({"option": {"maturity": 0}}, ["option.maturity", "greater than 0"]),
        ({"option": {"maturity": "2030-01-01"}}, ["option.maturity", "market.date"]),
        ({"option": {"type": "parisian call"}}, ["option.type", "up-and-out call"]),
        ({"option": {"barier": 1}}, ["option.barier", "did you mean `barrier`"]),
        ({"heston": {"rho": -50}}, ["heston.rho", "between -1 and 1"]),
        ({"heston": {"v": 20}}, ["heston.v", "variance"]),
        ({"uncertainty": {"kappa": [3, 1]}}, ["uncertainty.kappa", "reversed"]),
        ({"uncertainty": {"v": [-0.1, 1]}}, ["uncertainty.v", "between 0"]),
        ({"uncertainty": {"v": 0.1}}, ["uncertainty.v", "[low, high]"]),
        ({"uncertainty": {"gap": 2}}, ["uncertainty", "share of the barrier"]),
        ({"model_error": {"absolute": -1}}, ["model_error.absolute", "greater than or equal"]),
        ({"hedge": {"bounds": [1, 5]}}, ["hedge.bounds", "Definition 2.1"]),
        ({"hedge": {"bounds": [-1, float("inf")]}}, ["hedge.bounds", "finite"]),
        ({"solve": {"master": "sdp"}}, ["solve.master", "socp, lmi"]),
        ({"solve": {"initial_scenarios": [{"v": 5}]}}, ["outside the uncertainty set"]),
        ({"solve": {"initial_spots": [130]}}, ["solve.initial_spots", "unhit side"]),
        ({"solver": {"x": 1}}, ["did you mean `solve`"]),
    ],
)
def test_a_fault_in_the_case(cli, tmp_path, tables, words):
    ran = cli("solve", samples.written(tmp_path, samples.small(**tables)))
    assert ran.code == 2
    assert all(word in ran.err for word in ["case.toml", *words]), ran.err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("call,0.5,110,1,2", "at or above the barrier"),
        ("put,0.5,130,1,2", "must be a call"),
        ("call,365,120,1,2", "maturity in days"),
        ("call,0,120,1,2", "has expired"),
        ("call,1,-5,1,2", "negative strike"),
        ("call,1,120,3,2", "crossed"),
        ("call,1,120,0,0", "no quote"),
        ("call,1,120,NaN,2", "lacks a bid"),
        ("call,1,NaN,1,2", "not a number"),
        ("Call,1.0,100.0,8,9", "duplicate"),
        ("future,1,120,1,2", "not call or put"),
    ],
)
def test_a_fault_in_the_instruments(cli, tmp_path, row, words):
    (tmp_path / "calls.csv").write_text(f"type,maturity,strike,bid,ask\ncall,1,100,8,9\n{row}\n")
    ran = cli("solve", samples.written(tmp_path, samples.small(hedge={"instruments": "calls.csv"})))
    assert ran.code == 2
    assert "calls.csv, line 3" in ran.err
    assert words in ran.err


@pytest.mark.parametrize("header", ["maturity,strike,uper", "maturity,strike,side"])
def test_a_column_that_would_matter_is_not_passed_over(cli, tmp_path, header):
    (tmp_path / "calls.csv").write_text(f"{header}\n1,100,{'3' if 'uper' in header else 'put'}\n")
    ran = cli("solve", samples.written(tmp_path, samples.small(hedge={"instruments": "calls.csv"})))
    assert (ran.code, "name it" in ran.err) == (2, True)


@pytest.mark.parametrize("setting", ["spot=1", "market.spot", "market.spot=[1,", "market.spt=1"])
def test_a_fault_in_a_flag(cli, tmp_path, setting):
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--set", setting)
    assert (ran.code, setting.split("=")[0] in ran.err) == (2, True)


def test_a_message_gives_the_line(tmp_path):
    text = samples.path("robust").read_text().replace("0.055", "5.5")
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(superhedge.InputError, match=r"case.toml, line 9: market.rate"):
        superhedge.load_case(tmp_path / "case.toml")


def test_dates_count_actual_days_and_a_frame_is_a_table():
    calls = pd.DataFrame({"maturity": pd.to_datetime(["2027-03-15"]), "strike": [100]})
    case = samples.small(
        option={"maturity": datetime.date(2027, 3, 15)},
        market={"date": "1 Jan 2027"},
        hedge={"instruments": calls},
    )
    loaded = superhedge.load_case(case)
    assert loaded.tables.option.maturity == loaded.instruments.maturity[0] == 73 / 365


def test_untyped_rows_under_a_put_are_pointed_out(tmp_path):
    (tmp_path / "rows.csv").write_text("maturity,strike\n1,100\n")
    case = samples.small(
        option={"type": "up-and-out put"}, hedge={"instruments": tmp_path / "rows.csv"}
    )
    assert "taken for a call" in superhedge.load_case(case).warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"uncertainty": {}}, "only hits with v exactly 0.04"), ({"option.maturity": 90}, "not days")],
)
def test_likely_slips_get_a_warning(changes, words):
    case = samples.small(maturity=changes.get("option.maturity", 1))
    assert [words in text for text in superhedge.load_case(case, changes).warnings] == [True]


def test_a_nested_override_keeps_the_rest_of_its_table():
    box = superhedge.load_case(
        samples.small(), {"uncertainty": {"rho": [-0.7, -0.3]}}
    ).tables.uncertainty
    assert (box.v, box.rho) == ([0.01, 0.1], [-0.7, -0.3])


def test_cells_under_no_header_are_named(cli, tmp_path):
    (tmp_path / "book.csv").write_text("maturity,strike,\n1,100,\n1,120,stale\n")
    case = samples.written(tmp_path, samples.small(hedge={"instruments": "book.csv"}))
    ran = cli("price", case)
    assert ran.code == 0
    assert "book.csv: cells under no header are passed over" in ran.err
    assert "line 3 ('stale')" in ran.err
