"""A start from an earlier run changes how soon a solve ends, and not where."""

import functools

import numpy as np
import pytest
import samples

import superhedge

FELLER = samples.ROOT / "models" / "examples" / "feller.py"
WIDE = {"sigma": [0.3, 0.45]}
BALL = {"ellipsoid": {"radii": {"v": 0.03, "sigma": 0.1, "rho": 0.1}}}


def moved(**tables):
    case = samples.book(**tables)
    for row, move in zip(case["hedge"]["instruments"], np.cos(np.arange(24.0)), strict=True):
        row |= {side: row[side] * (1 + 0.005 * move) for side in ("bid", "ask")}
    return case


@functools.cache
def before_and_after():
    return tuple(superhedge.solve(make(uncertainty=WIDE)) for make in (samples.book, moved))


def assert_same_optimum(warm, cold):
    assert warm.status == "optimal" and warm.cost == pytest.approx(cold.cost, abs=2e-4)
    assert warm.columns["iterations"]["search"][-1] == "full"


@pytest.mark.slow
@pytest.mark.parametrize(("cut", "violation"), [(WIDE, "nsdp"), (WIDE, FELLER), (BALL, None)])
def test_after_quotes_move_it_has_the_cold_cost_and_holds(cut, violation):
    earlier = superhedge.solve(samples.book(uncertainty=cut), violation=violation)
    case = moved(uncertainty=cut)
    warm, cold = (superhedge.solve(case, violation=violation, start=x) for x in (earlier, None))
    assert_same_optimum(warm, cold)
    assert warm.iterations < cold.iterations
    assert superhedge.verify(case, warm, violation=violation, effort=1).holds


@pytest.mark.parametrize(
    ("tables", "status"),
    [
        ({"option": {"barrier": 115}, "uncertainty": {"v": [0, 0.5]}}, "optimal"),
        ({"hedge": {"side": "sub", "cash": True}}, "optimal"),
        ({"hedge": {"bounds": [0, 0.01]}}, "infeasible"),
        ({"solve": {"max_iterations": 1}}, "iteration_limit"),
    ],
)
def test_any_run_folder_is_a_safe_start(tables, status, tmp_path):
    assert superhedge.solve(samples.small(**tables), out=tmp_path / "run").status == status
    cold = before_and_after()[1]
    assert_same_optimum(superhedge.solve(cold.case, start=tmp_path / "run"), cold)


def test_cuts_do_not_pile_up_where_the_slack_is_zero_everywhere():
    case = samples.small(option={"type": "up-and-in call"}, model_error={"absolute": 0})
    case["hedge"]["instruments"] = case["hedge"]["instruments"][:1]
    run, counts = None, []
    for _ in range(6):
        run = superhedge.solve(case, start=run)
        counts.append(len(run.columns["cuts"]["t"]))
    assert run.cost == pytest.approx(run.case.setting().model_prices[0], abs=1e-4)
    assert max(counts) < 60


def test_an_infeasible_case_stays_infeasible():
    case = moved(hedge={"bounds": [0, 0.01]})
    assert superhedge.solve(case, start=before_and_after()[0]).status == "infeasible"


def test_a_week_later_the_cuts_are_as_far_from_maturity():
    earlier, week = before_and_after()[0], 7 / 365
    case = samples.book(uncertainty=WIDE)
    case["option"]["maturity"] -= week
    for row in case["hedge"]["instruments"]:
        row["maturity"] -= week
    warm, cold = (superhedge.solve(case, start=x) for x in (earlier, None))
    assert_same_optimum(warm, cold)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(
    "change",
    [{"market": {"spot": 101}}, {"uncertainty": {"v": [0.02, 0.08]}}, {"market": {"rate": 0.05}}],
)
def test_a_start_from_an_earlier_run_ends_at_the_same_cost(cli, tmp_path, change):
    earlier = superhedge.solve(samples.small(), out=tmp_path / "earlier")
    path = samples.written(tmp_path, samples.small(**change))
    warm = cli("solve", path, "--start", earlier.folder, "--json").json
    cold = superhedge.solve(path)
    assert warm["cost"] == pytest.approx(cold.cost, abs=2e-4)
    assert warm["iterations"] <= cold.iterations
    assert cli("solve", path, "--start", "earlier", "--resume", "earlier").code == 2
