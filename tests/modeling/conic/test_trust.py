"""What a solver says is checked, and what goes wrong is named."""

import os
import signal
import sys
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from superhedge.errors import SolverError
from superhedge.files.profiles import Profile, find_profile
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.plugins import SCS, Clarabel
from superhedge.modeling.plugins.base import ConicResult, Status
from superhedge.modeling.solving import solve_model, solver_for


def pair(**options):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**options), pyo.Var(**options)
    m.cost = pyo.Objective(expr=m.x)
    return m


def lopsided():
    """x >= 1e4 y^2 >= 1, beside an entry that is a million times larger."""
    m = pair()
    m.z = pyo.Var(bounds=(1, 2))
    m.least = pyo.Constraint(expr=m.y >= 0.01)
    m.cone = ConicBlock(
        expr=PSDCone({(0, 0): m.x, (1, 0): 100 * m.y, (1, 1): 1, (2, 2): 1e6 * m.z})
    )
    return m


def test_scs_with_its_defaults_is_right_or_says_so():
    pytest.importorskip("scs")
    m, loose = lopsided(), {"eps_abs": 1e-4, "eps_rel": 1e-4}
    assert SCS().run(to_program(m), loose, False, None).status is Status.SOLVED
    report = SCS().solve(m, options=loose).solver
    assert report.termination_condition == "other"
    assert "cone is violated by" in report.termination_message
    # Tighter tolerances reach the optimum from SCS 3.4 on. Before, the answer must not claim it.
    optimal = pyo.check_optimal_termination(SCS().solve(m))
    assert optimal == (m.x.value == pytest.approx(1, rel=5e-3)) == (SCS().version() >= (3, 4))


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (lambda m: pyo.Constraint(expr=m.x + 1e9 * m.y >= 2), "part is violated by 1;"),
        (lambda m: pyo.Constraint(expr=m.x + 1e9 * m.y == 0), "part is violated by 1;"),
        (lambda m: pyo.Constraint(expr=1e-9 * m.x >= 2e-9), "part is violated by 1e-09;"),
        (lambda m: ConicBlock(expr=SecondOrderCone(m.x, [3, 1e9 * m.y])), "part is violated by 2;"),
        (lambda m: pyo.Constraint(expr=m.x + m.y >= -5), "the duals miss the cost of x by 1;"),
    ],
)
def test_a_false_optimum_is_caught(monkeypatch, part, words):
    def run(_, program, *__):
        return ConicResult(
            Status.SOLVED, "", np.array([1.0, 0])[: len(program.cost)], 0 * program.constant, 1.0
        )

    monkeypatch.setattr(Clarabel, "run", run)
    m = pair()
    m.part = part(m)
    solved = solve_model(m, find_profile("clarabel"))
    assert (solved.status, solved.gap) == (Status.ALMOST_SOLVED, np.inf)
    assert words in solved.message


def test_almost_infeasible(monkeypatch):
    said = {"status": "AlmostPrimalInfeasible", "iterations": 5, "solve_time": 0, "obj_val_dual": 0}
    solver = SimpleNamespace(solve=lambda: SimpleNamespace(x=[0], z=0, **said))
    monkeypatch.setattr("clarabel.DefaultSolver", lambda *_: solver)
    assert Clarabel().solve(pair(bounds=(0, 1))).solver.termination_message == "almost infeasible"


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip"])
def test_small_entries_count(name):
    pytest.importorskip("pyscipopt" if name == "scip" else "highspy")
    m = pair()
    m.small, m.large = pyo.Constraint(expr=m.x >= 5e-10 * m.y), pyo.Constraint(expr=m.y >= 1e6)
    solved = solve_model(m, find_profile(name))
    if name == "scip" and solved.status is not Status.SOLVED:  # It takes them for zero.
        assert "small is violated by 0.0005" in solved.message
    else:
        assert (solved.status, m.x.value) == (Status.SOLVED, pytest.approx(5e-4))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal")
def test_ctrl_c_inside_scip(monkeypatch):
    scip = pytest.importorskip("pyscipopt")

    class Press(scip.Eventhdlr):
        def eventinit(self):
            os.kill(os.getpid(), signal.SIGINT)

    class Model(scip.Model):
        def optimizeNogil(self):
            self.includeEventhdlr(Press(), "press", "")
            super().optimize()
            seen.append(self.getStatus())

    seen = []
    monkeypatch.setattr(scip, "Model", Model)
    m = pair(within=pyo.Integers)
    m.disc = ConicBlock(expr=SecondOrderCone(7.5, [m.x + m.y, m.x - 3 * m.y]))
    with pytest.raises(KeyboardInterrupt):
        solve_model(m, find_profile("scip"))
    assert seen == ["userinterrupt"]


@pytest.mark.parametrize("fault", ["raise OSError('no libblas')", "import no_libblas"])
@pytest.mark.parametrize(("name", "package"), [("scs", "scs"), ("highs", "highspy")])
def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch, name, package, fault):
    solver = solver_for(Profile(name, name, {}))
    monkeypatch.setattr(pyo.SolverFactory.get_class("highs"), "available", lambda *_, **__: False)
    (tmp_path / f"{package}.py").write_text(fault)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, package, raising=False)
    assert "is installed, but importing it fails" in solver.obstacle()
    assert "libblas" in solver.obstacle()


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(
    ("part", "words"),
    [
        (lambda m: pyo.Constraint(expr=m.x <= np.inf * m.y), "part: the coefficient of y"),
        (lambda m: pyo.Constraint(expr=m.x**2 <= np.inf * m.y), "part holds"),
        (lambda m: pyo.Constraint(expr=np.inf * m.x**2 <= 1), "part holds"),
        (lambda m: ConicBlock(expr=SecondOrderCone(m.x, [np.nan])), "part: its constant"),
        (lambda m: m.cost.set_value(np.inf * m.x), "cost holds"),
    ],
)
def test_what_is_not_finite_is_named(part, words, general):
    m = pair()
    m.part = part(m)
    with pytest.raises(SolverError, match=f"{words} .*not a finite number"):
        to_program(m, general=general)
