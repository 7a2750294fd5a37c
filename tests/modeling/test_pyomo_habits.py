"""What a user of Pyomo expects of any solver, over all that we register."""

import math

import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo.opt import TerminationCondition as Stop

from superhedge.errors import InputError, SolverError
from superhedge.modeling import InfiniteParam, solve_model

OURS = sorted(
    name
    for name in pyo.SolverFactory
    if pyo.SolverFactory.get_class(name).__module__.startswith("superhedge")
)
ONE_STEP = {
    "clarabel": "max_iter",
    "greybox_ipopt": "max_iter",
    "mosek_conic": "MSK_IPAR_INTPNT_MAX_ITERATIONS",
    "nsdp": "max_iter",
    "scs": "max_iters",
    "semi_infinite": "max_iterations",
}


@pytest.fixture(params=OURS)
def solver(request):
    with pyo.SolverFactory(request.param, solver_io="python") as found:
        if not found.available(exception_flag=False):
            pytest.skip(f"{request.param} is not installed or has no licence")
        yield found


@pytest.fixture
def m(solver):
    """The point of x + y <= 2 that is nearest to (2, 2), which is (1, 1)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 2) ** 2)
    if solver.name == "semi_infinite":
        m.q = InfiniteParam(bounds=(0, 1.3))
        m.line = pyo.Constraint(expr=m.x + m.y <= 2 + 9 * (m.q - 0.4321) ** 2)
    else:
        m.line = pyo.Constraint(expr=m.x + m.y <= 2)
    return m


def test_every_solver_is_tried():
    assert list(ONE_STEP) == OURS


def test_the_usual_keywords_are_taken_in_silence(solver, m, capfd):
    usual = {"symbolic_solver_labels": True, "keepfiles": True, "suffixes": ["dual"]}
    usual |= {"timelimit": 60, "warmstart": False, "logfile": None, "report_timing": False}
    results = solver.solve(m, raise_exception_on_nonoptimal_result=True, **usual)
    pyo.assert_optimal_termination(results)
    assert m.x() == pytest.approx(1, abs=1e-3)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("keyword", ["timelimit", "time_limit"])
def test_the_time_limit_ends_that_solve_alone(solver, m, keyword):
    assert solver.solve(m, **{keyword: 0}).solver.termination_condition == Stop.maxTimeLimit
    pyo.assert_optimal_termination(solver.solve(m))


def test_a_solution_can_be_loaded_later(solver, m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(m, load_solutions=False)
    assert m.x() == 0
    m.solutions.load_from(results)
    assert m.x() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("tee", [False, True])
def test_the_log_goes_to_its_file(solver, m, tee, tmp_path, capfd):
    solver.solve(m, tee=tee, logfile=str(tmp_path / "log"))
    log = (tmp_path / "log").read_text()
    assert "iter" in log.lower()
    assert capfd.readouterr().out == (log if tee else "")


def test_the_log_and_the_time_go_to_the_screen(solver, m, capfd):
    solver.solve(m, tee=True, report_timing=True)
    said = capfd.readouterr().out
    assert "iter" in said.lower() and "seconds required" in said


def test_options_reach_the_solver_in_every_form(solver, m):
    name = ONE_STEP[solver.name.replace("mosek", "mosek_conic")]
    for how in ({"options": {name: 1}}, {"options_string": f"{name}=1"}):
        ended = solver.solve(m, load_solutions=False, **how).solver.termination_condition
        assert ended == Stop.maxIterations
    solver.set_options(f"{name}=1")
    with pytest.raises(SolverError, match="no optimum: maxIterations"):
        solver.solve(m, raise_exception_on_nonoptimal_result=True)
    assert m.x() == 0


def test_what_cannot_be_honoured_is_named(solver, m, tmp_path, caplog):
    with pytest.raises(SolverError, match="no argument 'timelimt'"):
        solver.solve(m, timelimt=1)
    with pytest.raises(InputError, match="number of seconds"):
        solver.solve(m, timelimit="1")
    with pytest.raises(InputError, match="cannot be written"):
        solver.solve(m, logfile=tmp_path)
    if not solver.warm_start_capable():
        with pytest.raises(SolverError, match="warmstart"):
            solver.solve(m, warmstart=True)
    solver.solve(m, suffixes=["slack"], warmstart=solver.warm_start_capable())
    assert "no suffix slack" in caplog.text


def test_a_kernel_model_is_named(solver):
    m = pk.block()
    m.x = pk.variable(lb=0)
    m.cost = pk.objective(m.x)
    for solve in (solver.solve, lambda m: solve_model(m, "clarabel")):
        with pytest.raises(SolverError, match=r"pyomo\.kernel"):
            solve(m)


def test_a_deep_expression_is_solved(solver, m):
    e = m.x
    for _ in range(1500):
        e = 0.999 * e + 0.001 * m.x  # which is still x
    m.deep = pyo.Constraint(expr=e <= 0.5)
    pyo.assert_optimal_termination(solver.solve(m))
    assert (m.x(), m.y()) == pytest.approx((0.5, 1.5), abs=1e-3)


def test_a_callback_gets_the_arguments_that_pyomo_gives():
    m, seen = pyo.ConcreteModel(), {}
    m.x = pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)

    def starred(*given):
        seen["starred"] = len(given)

    def twelve(nlp, mode, count, a, b, c, d, e, f, g, h, i, *, extra=None):
        seen.setdefault("twelve", count)

    def thirteen(nlp, problem, mode, count, a, b, c, d, e, f, g, h, i, **extra):
        seen["thirteen"] = hasattr(problem, "get_current_iterate")

    solver = pyo.SolverFactory("greybox_ipopt")
    for callback in (starred, twelve, thirteen):
        solver.solve(m, intermediate_callback=callback)
    assert seen == {"starred": 12, "twelve": 0, "thirteen": True}
    with pytest.raises(InputError, match="12 or 13"):
        solver.solve(m, intermediate_callback=lambda nlp: True)


def test_pyros_solves_with_greybox_ipopt():
    """The worst of q x + y over q in [0.5, 2] is 2 x + y, which leaves the point (0.4, 1.2)."""
    from pyomo.contrib import pyros

    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5), initialize=0), pyo.Var(bounds=(0, 5), initialize=0)
    m.q = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 2) ** 2)
    m.line = pyo.Constraint(expr=m.q * m.x + m.y <= 2)
    ipopt = pyo.SolverFactory("greybox_ipopt")
    results = pyo.SolverFactory("pyros").solve(
        m, [m.x, m.y], [], [m.q], pyros.BoxSet([(0.5, 2)]), ipopt, ipopt
    )
    assert results.pyros_termination_condition.name == "robust_feasible"
    assert math.dist((m.x(), m.y()), (0.4, 1.2)) < 1e-5
