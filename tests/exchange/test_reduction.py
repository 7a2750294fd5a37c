"""The short ways through a master give what Pyomo and the solver give for the whole of it."""

import numpy as np
import pytest
import samples
from pyomo.core import Suffix, value
from pyomo.opt import SolverFactory

import superhedge
from superhedge.exchange.master.reduction import Sifting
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


@pytest.fixture
def sizes(monkeypatch):
    """Every master is reduced. These are the numbers of weights that the solver gets."""
    seen, part = [], Sifting.part

    def counted(self, working, zero=None):
        seen.append(working.weights.sum())
        return part(self, working, zero)

    monkeypatch.setattr("superhedge.exchange.master.master.SMALL", 0)
    monkeypatch.setattr(Sifting, "part", counted)
    return seen


@pytest.mark.parametrize(
    ("master", "error", "side"),
    [
        *(("socp", error, side) for error in ERRORS for side in ("super", "sub")),
        ("lmi", {"relative": 0.01}, "super"),
        ("lmi", {}, "sub"),
        *((EXAMPLES / f"{x}.py", FACTORS, "super") for x in ("gross_limit", "vega_band")),
        (EXAMPLES / "rebalance.py", {}, "super"),
    ],
)
def test_a_reduced_master_has_the_cost_and_duals_of_the_whole(sizes, master, error, side):
    hedge = {"side": side, "cash": True}
    case = samples.book(model_error=error, hedge=hedge, solve={"master": master})
    work = Solver(superhedge.load_case(case))
    first = work.master.solve(work.cuts)
    whole = work.master.data.instance(work.cuts)
    whole.dual = Suffix(direction=Suffix.IMPORT)
    SolverFactory("clarabel").solve(whole)
    for reduced in (first, work.master.solve(work.cuts, first)):
        assert work.master.problem.side * reduced.cost == pytest.approx(value(whole.cost), abs=2e-5)
        duals = [whole.dual[x] for x in (*whole.at_hit.values(), *whole.at_maturity.values())]
        ours = np.append(reduced.multipliers, reduced.finite_multipliers)
        assert ours.sum() == pytest.approx(np.abs(duals).sum(), rel=0.02)
    assert min(sizes) < 24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "violation", "error"),
    [
        ("socp", "nsdp", FACTORS),
        ("lmi", "nlp", {}),
        ("socp", EXAMPLES / "feller.py", {}),
        (EXAMPLES / "gross_limit.py", "nsdp", {"relative": 0.01}),
    ],
)
def test_a_solve_ends_at_the_same_cost(request, monkeypatch, master, violation, error):
    case = samples.book(model_error=error, uncertainty={"sigma": [0.3, 0.45]})
    monkeypatch.setattr("superhedge.exchange.master.master.SMALL", np.inf)
    plain = superhedge.solve(case, master=master, violation=violation)
    sizes = request.getfixturevalue("sizes")
    monkeypatch.setattr("superhedge.exchange.separation.violation.MANY_INSTRUMENTS", 5)
    monkeypatch.setattr("superhedge.exchange.separation.scan.LARGE", 5)
    short = superhedge.solve(case, master=master, violation=violation)
    assert short.status == plain.status == "optimal" and min(sizes) < 24
    assert short.cost == pytest.approx(plain.cost, abs=2e-4)
