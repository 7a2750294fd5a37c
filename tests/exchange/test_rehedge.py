"""A start from an earlier run changes how soon a solve ends, and not where."""

import dataclasses
import functools
import types

import numpy as np
import pytest
import samples

import superhedge
from superhedge.exchange import limits, tuning
from superhedge.exchange.presolve import Presolve
from superhedge.exchange.problem import Cuts
from superhedge.exchange.search.searcher import Search
from superhedge.solving import warm_start
from superhedge.solving.solver import Solver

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


@pytest.mark.parametrize(("cut", "violation"), [(WIDE, "nsdp"), (WIDE, FELLER), (BALL, None)])
def test_after_quotes_move_it_has_the_cold_cost_and_holds(cut, violation):
    earlier = superhedge.solve(samples.book(uncertainty=cut), violation=violation)
    case = moved(uncertainty=cut)
    warm, cold = (superhedge.solve(case, violation=violation, start=x) for x in (earlier, None))
    assert_same_optimum(warm, cold)
    assert warm.iterations <= 2 < cold.iterations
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


def test_cuts_do_not_multiply_where_every_point_is_a_dip(monkeypatch):
    (earlier, cold), glance, random = before_and_after(), Search.glance, np.random.default_rng(0)

    def flat(search, *given):
        low, high = search.domain.low[0], search.domain.high[0]
        points = random.uniform(low, high, (2000, len(low)))
        return dataclasses.replace(glance(search, *given), points=points, slack=-np.ones(2000))

    monkeypatch.setattr(Search, "glance", flat)
    monkeypatch.setattr(tuning, "LOOK_AHEAD", 1)
    warm = superhedge.solve(cold.case, start=earlier)
    assert_same_optimum(warm, cold)
    assert warm.columns["iterations"]["cuts"][0] < 1000


def test_an_infeasible_case_stays_infeasible():
    case = moved(hedge={"bounds": [0, 0.01]})
    assert superhedge.solve(case, start=before_and_after()[0]).status == "infeasible"


def test_a_look_ahead_that_sees_nothing_cannot_end_the_loop(monkeypatch):
    glance, cold = Search.glance, before_and_after()[1]

    def blind(*given):
        found = glance(*given)
        return dataclasses.replace(found, slack=0 * found.slack, finite=0 * found.finite)

    rough = superhedge.solve(samples.book(solve={"max_iterations": 1}))
    monkeypatch.setattr(Search, "glance", blind)
    warm = superhedge.solve(cold.case, start=rough)
    assert_same_optimum(warm, cold)
    assert warm.iterations > 1


def test_looking_ahead_counts_towards_the_time_limit_and_the_first_round(monkeypatch):
    rough, glance, now = (
        superhedge.solve(samples.book(solve={"max_iterations": 1})),
        Search.glance,
        [0],
    )

    def slow(*given):
        now[0] += 100
        return glance(*given)

    monkeypatch.setattr(limits, "time", types.SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(Search, "glance", slow)
    warm = superhedge.solve(moved(uncertainty=WIDE, solve={"time_limit": 50}), start=rough)
    assert (warm.status, warm.iterations, now) == ("time_limit", 1, [100])
    assert warm.columns["iterations"]["seconds"] == pytest.approx([100])


def test_a_week_later_the_weights_go_to_the_same_listed_options():
    earlier, week = before_and_after()[0], 7 / 365
    case = samples.book(hedge={"cash": True})
    case["option"]["maturity"] -= week
    rows = case["hedge"]["instruments"][:0:-1]
    case["hedge"]["instruments"] = [row | {"maturity": row["maturity"] - week} for row in rows]
    case = superhedge.load_case(case)
    listed = case.setting().instruments
    weights = warm_start.weights_on(listed, warm_start.tables_of(earlier, case)[1])
    assert weights[listed.is_option].tolist() == earlier.columns["hedge"]["weight"][:0:-1]
    assert weights.any() and not weights[~listed.is_option].any()


def test_prices_lent_by_an_earlier_forecast_are_those_of_the_same_cuts():
    work = Solver(superhedge.load_case(samples.book()))
    problem, points, finite = work.master.problem, work.cuts.points, work.cuts.finite
    lent = Presolve(
        problem, Cuts(points[::-1], finite), Presolve(problem, Cuts(points[::3], finite))
    )
    for found, priced in zip(lent.terms, problem.terms(points[::-1])[:2], strict=True):
        assert found == pytest.approx(priced, abs=1e-10)
