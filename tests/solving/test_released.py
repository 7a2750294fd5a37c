"""Runs, orders and a backtest that releases 13564eb and b11d08f wrote."""

import shutil

import pandas as pd
import pytest
import samples

import superhedge

STORED = samples.ROOT / "tests/data/release-13564eb"
POSITIONS = samples.ROOT / "tests/data/release-b11d08f"
# What that release's `mark` gave on the July chain: paid, and the value at bid and ask.
MARKS = {
    "trades": (203_366.61, 283_388.70),
    "changed": (211_708.61, 291_332.70),
    "edited": (247_623.61, 392_245.70),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run", "trades"])
def test_a_run_opens_whole_and_its_stored_models_repeat_it(name, tmp_path):
    run = superhedge.load_run(STORED / name)
    assert run.status == "optimal" and len(run.rounds) == run.iterations
    again = superhedge.solve(STORED / name / "case.toml", start=run)
    assert (again.status, again.cost) == ("optimal", pytest.approx(run.cost, abs=2e-4))
    assert "The hedge holds" in superhedge.report(run, tmp_path / "a.html", paths=200).read_text()


def test_stored_orders_still_hold_and_the_folder_can_be_exported(tmp_path):
    folder = STORED / "trades"
    assert superhedge.verify(folder / "case.toml", folder / "rounded-hedge.csv", effort=1).holds
    assert superhedge.export(folder, tmp_path / "export", initial=True).cuts > 20


@pytest.mark.slow
def test_a_backtest_opens_whole_and_goes_on_in_its_folder(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "old")
    shutil.copy(samples.ROOT / "data/example-history.csv", folder)
    before = pd.read_csv(folder / "backtest/deals.csv")
    again = superhedge.backtest(folder / "example-backtest.toml", out=folder / "backtest")
    assert again.deals["cost"].tolist() == pytest.approx(before["cost"].tolist(), rel=0.05)
    for name in before["folder"]:
        assert superhedge.load_run(folder / "backtest" / name).status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["changed", *(pytest.param(x, marks=pytest.mark.slow) for x in ("trades", "edited"))]
)
def test_a_stored_position_opens_whole_holds_and_is_marked(name):
    folder = POSITIONS / name
    run = superhedge.load_run(folder)
    assert run.status == "optimal" and len(run.rounds) == run.iterations
    assert superhedge.verify(folder / "case.toml", folder / "position.csv", effort=1).holds
    marked = superhedge.mark(folder, samples.ROOT / "data/example-chain-july.csv").summary()
    assert (marked["paid"], marked["liquidation"]) == pytest.approx(MARKS[name], abs=0.01)
    assert marked["covers"]


@pytest.mark.slow
def test_a_stored_edited_master_still_binds():
    run = superhedge.load_run(POSITIONS / "edited")
    case = POSITIONS / "edited/case.toml"
    assert superhedge.solve(case, start=run).cost == pytest.approx(run.cost, abs=2e-4)
    assert run.cost > superhedge.load_run(POSITIONS / "trades").cost + 0.5
