"""What the shared conic problems leave out for MOSEK: integers, statuses, and wrong points."""

import numpy as np
import pyomo.environ as pyo
import pytest

from superhedge.errors import SolverError
from superhedge.files.profiles import find_profile
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.plugins import Mosek
from superhedge.modeling.plugins import mosek as plugin
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.solving import solve_model

mosek = pytest.importorskip("mosek")


def lattice():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], within=pyo.Integers)
    m.cost = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1])
    m.cone = ConicBlock(expr=SecondOrderCone(2.5, m.x))
    return m


@pytest.mark.parametrize(
    ("x", "outside", "fraction"),
    [([-1, -2], False, 0), ([-2, -2], True, 0), ([0.25, 0], False, 0.25)],
)
def test_the_task_judges_cones_and_integers(x, outside, fraction):
    program = to_program(lattice(), scaled=False)
    with mosek.Task() as task:
        plugin.fill(task, program)
        task.putxx(mosek.soltype.itg, np.array(x, float))
        info = task.getsolutioninfonew(mosek.soltype.itg)
        answer = plugin.read(task, program, Status.SOLVED, "")
    assert (info[0], info[5] > 0.1, info[7]) == (np.dot([3, 4], x), outside, fraction)
    assert answer.primal.tolist() == np.round(x).tolist()


def test_integers_with_a_licence():
    if obstacle := Mosek().obstacle():
        pytest.skip(obstacle)
    m = lattice()
    assert solve_model(m, find_profile("mosek")).status is Status.SOLVED
    assert [x.value for x in m.x.values()] == [-1, -2]


def test_integers_with_a_psd_cone_are_refused():
    m = lattice()
    m.square = ConicBlock(expr=PSDCone([[9, m.x[0]], [m.x[0], 9]]))
    with pytest.raises(SolverError, match="together with semidefinite"):
        Mosek().run(to_program(m), {}, False, None)


@pytest.mark.parametrize(
    ("stop", "solution", "problem", "integer", "status"),
    [
        ("ok", "optimal", "prim_and_dual_feas", False, Status.SOLVED),
        ("ok", "integer_optimal", "prim_feas", True, Status.SOLVED),
        ("ok", "prim_infeas_cer", "prim_infeas", False, Status.INFEASIBLE),
        ("ok", "unknown", "prim_infeas", True, Status.INFEASIBLE),
        ("ok", "dual_infeas_cer", "dual_infeas", False, Status.UNBOUNDED),
        ("ok", "prim_illposed_cer", "ill_posed", False, Status.FAILED),
        ("trm_stall", "optimal", "prim_and_dual_feas", False, Status.ALMOST_SOLVED),
        ("trm_stall", "prim_infeas_cer", "prim_infeas", False, Status.FAILED),
        ("trm_max_time", "prim_feas", "prim_feas", True, Status.TIME_LIMIT),
        ("trm_max_iterations", "optimal", "unknown", False, Status.ITERATION_LIMIT),
    ],
)
def test_statuses(stop, solution, problem, integer, status):
    kinds = (mosek.rescode, stop), (mosek.solsta, solution), (mosek.prosta, problem)
    assert plugin.status_of(*(str(getattr(*kind)) for kind in kinds), integer) is status


def refuse(code):
    raise mosek.Error(mosek.rescode(code), "In its own words.")


@pytest.mark.parametrize("code", [1001, 1008, 1015, 1016, 1018])
def test_licence_errors_keep_their_text(monkeypatch, code):
    monkeypatch.setattr(mosek.Task, "optimize", lambda _: refuse(code))
    with pytest.raises(SolverError, match=f"{code}.*In its own words") as caught:
        solve_model(lattice(), find_profile("mosek"))
    assert ("mosek.lic" in str(caught.value)) == (code == 1008)


def test_a_profile_can_wait_for_a_token(monkeypatch):
    def optimize(task):
        if not task.getintparam(mosek.iparam.license_wait):
            refuse(1016)
        return mosek.rescode.trm_max_time

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    profile = find_profile("mosek")
    profile.options["MSK_IPAR_LICENSE_WAIT"] = 1
    assert Mosek().available()
    assert solve_model(lattice(), profile).status is Status.TIME_LIMIT


@pytest.mark.parametrize(("entries", "kind"), [([], "lo"), ([0], "lo"), ([1], "conic")])
def test_a_linear_model_is_an_lp(entries, kind):
    m = lattice()
    m.cone.set_value(SecondOrderCone(m.x[0] + m.x[1], entries))
    with mosek.Task() as task:
        plugin.fill(task, to_program(m))
        assert task.getprobtype() == getattr(mosek.problemtype, kind)
        assert task.getnumacc() == (kind == "conic")
