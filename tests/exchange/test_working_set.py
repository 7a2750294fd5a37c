"""The short way through a large master gives what the whole model file gives."""

import dataclasses

import numpy as np
import pytest
import samples
from samples import book

import superhedge
from superhedge.exchange import tuning
from superhedge.exchange.master import Master
from superhedge.exchange.presolve import Presolve
from superhedge.solving.solver import Solver

EXAMPLES = samples.ROOT / "models" / "examples"
FACTORS = {"misfit": 1.0, "own": 0.002, "level": 0.005, "skew": 0.003, "volatility": 0.2}
ERRORS = [
    {},
    {"absolute": 0.0},
    {"relative": 0.01},
    {"relative": 0.01, "correlation": 0.6},
    FACTORS,
]


@pytest.mark.parametrize("side", ["super", "sub"])
@pytest.mark.parametrize("error", ERRORS)
def test_the_forecast_and_its_bound_enclose_the_solvers_optimum(error, side):
    work = Solver(superhedge.load_case(book(model_error=error, hedge={"side": side, "cash": True})))
    problem = work.master.problem
    optimum, presolve = (
        problem.side * work.master.solve(work.cuts).cost,
        Presolve(problem, work.cuts),
    )
    whole = presolve.solve(np.arange(problem.size), 1e-9)
    assert (whole.value, whole.bound) == pytest.approx((optimum, optimum), abs=1e-5)
    part = presolve.solve(np.array([0, 1, 13, 20, 24]), 1e-9)
    assert part.bound <= optimum + 1e-6 and part.value > optimum + 1e-4


@pytest.mark.parametrize(
    ("master", "violation", "error"),
    [
        *(("socp", "nsdp", error) for error in ERRORS[2:]),
        ("lmi", "nlp", {}),
        ("socp", EXAMPLES / "feller.py", {}),
        (EXAMPLES / "gross_limit.py", "nsdp", {}),
        (EXAMPLES / "vega_band.py", "nsdp", {}),
    ],
)
def test_both_ways_agree(monkeypatch, master, violation, error):
    case, sizes = book(model_error=error, uncertainty={"sigma": [0.3, 0.45]}), []
    solve = Master.solve

    def counted(self, cuts, time_limit=None, columns=None):
        sizes.append(24 if columns is None else len(columns))
        return solve(self, cuts, time_limit, columns)

    with monkeypatch.context() as patch:
        patch.setattr(Master, "solve", counted)
        for name in ("DENSE", "MANY_INSTRUMENTS", "LARGE_SCAN"):
            patch.setattr(tuning, name, 5)
        short = superhedge.solve(case, master=master, violation=violation)
    assert max(sizes) < 24 if isinstance(master, str) else min(sizes) == 24
    monkeypatch.setattr(Presolve, "solve", lambda *_: None)
    plain = superhedge.solve(case, master=master, violation=violation)
    assert short.status == plain.status == "optimal"
    assert short.cost == pytest.approx(plain.cost, abs=2e-4)


def test_a_wrong_forecast_is_not_believed(monkeypatch):
    honest, expected = Presolve.solve, superhedge.solve(book()).cost

    def wrong(*arguments):
        found = honest(*arguments)
        keep = np.isin(np.arange(24), [0, 13, 23])
        return dataclasses.replace(found, weights=keep * 1.0, slope=0 * found.slope)

    monkeypatch.setattr(Presolve, "solve", wrong)
    assert superhedge.solve(book()).cost == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "moved",
    [{"market": {"spot": 101}}, {"uncertainty": {"v": [0.02, 0.08]}}, {"market": {"rate": 0.05}}],
)
def test_a_start_from_an_earlier_run_ends_at_the_same_cost(cli, tmp_path, moved):
    earlier = superhedge.solve(samples.small(), out=tmp_path / "earlier")
    path = samples.written(tmp_path, samples.small(**moved))
    warm = cli("solve", path, "--start", earlier.folder, "--json").json
    cold = superhedge.solve(path)
    assert warm["cost"] == pytest.approx(cold.cost, abs=2e-4)
    assert warm["iterations"] <= cold.iterations
    assert cli("solve", path, "--start", "earlier", "--resume", "earlier").code == 2


def test_a_row_at_maturity_that_was_left_out_is_checked(monkeypatch):
    expected = superhedge.solve(book()).cost
    monkeypatch.setattr(tuning, "ROOMY", -1)
    result = superhedge.solve(book())
    assert result.status == "optimal" and result.cost == pytest.approx(expected, abs=2e-4)
