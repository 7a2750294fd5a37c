"""Ipopt on compiled models, with and without grey boxes."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy import sparse

from superhedge.errors import SolverError, SuperhedgeError
from superhedge.files.code import Code, shipped
from superhedge.modeling import ConicBlock, SecondOrderCone
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.nlp.bridge import Bridge, Callbacks
from superhedge.modeling.nlp.greybox import ArrayGreyBox

TIGHT = {"tol": 1e-10}
LOW, HIGH = np.zeros(2), np.ones(2)


def straight(unit):
    return unit, np.ones_like(unit)


def bent(unit):
    return np.expm1(2 * unit) / np.expm1(2), 2 * np.exp(2 * unit) / np.expm1(2)


def waves(points):
    a, b = points.T
    slopes = [[b * np.cos(a * b), a * np.cos(a * b)], [np.exp(a) * b**2, 2 * np.exp(a) * b]]
    return np.c_[np.sin(a * b), np.exp(a) * b**2], np.transpose(slopes, (2, 0, 1))


class Cube(ExternalGreyBoxModel):
    """A grey box written to Pyomo's own interface."""

    def input_names(self):
        return ["a"]

    def output_names(self):
        return ["cube"]

    def set_input_values(self, values):
        (self.a,) = values

    def evaluate_outputs(self):
        return np.array([self.a**3])

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix([[3 * self.a**2]])


def boxed(many=waves):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var([0, 1]), pyo.Var()
    m.waves, m.cube = ExternalGreyBoxBlock(), ExternalGreyBoxBlock()
    m.waves.set_external_model(ArrayGreyBox("ab", "fg", many), inputs=[m.x[1], m.x[0]])
    m.cube.set_external_model(Cube(), inputs=[m.x[1]])
    f, g, cube = *m.waves.outputs.values(), m.cube.outputs["cube"]
    m.cost = pyo.Objective(expr=f * g * m.z + m.x[0] ** 2 * cube)
    m.one = pyo.Constraint(expr=pyo.exp(f) + m.z**2 * m.x[1] <= 3)
    m.two = pyo.Constraint(expr=g / (1 + cube) + m.x[0] == 1)
    return m


def bridge_of(m):
    return Bridge(m, list(m.x.values()))


def differences(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.array([(function(at + h) - function(at - h)) / 2e-6 for h in steps]).T


@pytest.mark.parametrize("warp", [straight, bent])
@pytest.mark.parametrize("at", [(0.3, 0.8, -1.2), (0.9, 0.1, 0.5)])
def test_derivatives_through_grey_boxes_and_a_warp(warp, at):
    calls, at = Callbacks(bridge_of(boxed()), warp, LOW, HIGH), np.array(at)

    def by_hand(u):
        (x, y), z = warp(u[:2])[0], u[2]
        f, g = np.sin(x * y), np.exp(y) * x**2
        return np.array([f * g * z + x**2 * y**3, np.exp(f) + z**2 * y, g / (1 + y**3) + x])

    def slopes(u):
        rows = sparse.coo_matrix((calls.jacobian(u), calls.jacobianstructure()), (2, 3))
        return np.vstack([calls.gradient(u), rows.toarray()])

    assert [calls.objective(at), *calls.constraints(at)] == pytest.approx(by_hand(at), rel=1e-13)
    assert slopes(at) == pytest.approx(differences(by_hand, at), abs=1e-8)
    weights = np.array([0.7, -1.3, 2.1])
    entries = calls.hessian(at, weights[1:], weights[0])
    hessian = sparse.coo_matrix((entries, calls.hessianstructure()), (3, 3)).toarray()
    expected = np.tril(differences(lambda u: weights @ slopes(u), at))
    # The leaves' curvature is a one-sided difference with a step of 1e-5.
    assert hessian == pytest.approx(expected, abs=1e-4 * abs(expected).max())


@pytest.mark.parametrize("width", [1, 1e-6])
@pytest.mark.parametrize("end", [0, 1])
def test_differences_stay_within_the_bounds(width, end):
    seen = []
    m = boxed(lambda points: seen.append(points) or waves(points))
    calls = Callbacks(bridge_of(m), straight, LOW, width * HIGH)
    calls.hessian(np.full(3, float(end * width)), np.ones(2), 1.0)
    assert 0 <= np.vstack(seen).min() < np.vstack(seen).max() <= width


@pytest.mark.parametrize("count", [0, 2, 4])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_hock_schittkowski_71(count, sense):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5))
    m.cost = pyo.Objective(
        expr=int(sense) * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense
    )
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(one**2 for one in x.values()) == 40)
    bridge = Bridge(m, list(x.values())[:count])
    order = [variable.index() for variable in bridge.leaves]
    start = np.array([1, 5, 5, 1])[order]
    local = bridge.solve(start, np.ones(count), np.full(count, 5), straight, TIGHT)
    assert local.converged
    assert 0 < local.iterations < 15
    assert local.objective == pytest.approx(17.0140173, abs=1e-6)
    solution = np.array([1, 4.7429996, 3.8211500, 1.3794083])
    assert local.unknowns == pytest.approx(solution[order], abs=1e-6)


def test_changes_after_compiling_are_read():
    m = pyo.ConcreteModel()
    m.x, m.target, m.cap = pyo.Var(), pyo.Param(mutable=True), pyo.Param(mutable=True)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2)
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    bridge, none = Bridge(m, []), np.empty(0)
    for m.target, m.cap, m.x.fixed, expected in [
        (2, 5, False, 2),
        (7, 4, False, 4),
        (7, 4, True, 1),
    ]:
        m.x.value = 1
        local = bridge.solve(np.zeros(1), none, none, straight, TIGHT)
        assert local.unknowns == pytest.approx([expected])


def test_a_step_outside_a_functions_domain_is_cut_back():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))
    free = np.full(1, np.inf)
    local = Bridge(m, [m.x]).solve(np.array([9.0]), -free, free, straight, TIGHT)
    assert local.converged
    assert local.unknowns == pytest.approx([1])


def test_failures_are_not_convergence():
    start = np.full(3, 0.5)
    assert not bridge_of(boxed()).solve(start, LOW, HIGH, bent, {"max_iter": 1}).converged
    broken = boxed(lambda points: (waves(points)[0], np.nan * waves(points)[1]))
    assert not bridge_of(broken).solve(start, LOW, HIGH, bent, {}).converged
    m = boxed()
    m.waves.inside = pyo.Constraint(expr=m.waves.outputs["f"] >= 2)
    assert any(one is m.waves.inside for one in bridge_of(m).constraints)
    assert not bridge_of(m).solve(start, LOW, HIGH, bent, {"max_iter": 50}).converged
    with pytest.raises(SolverError, match="max_itre"):
        bridge_of(m).solve(start, LOW, HIGH, bent, {"max_itre": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.waves.outputs["f"].setub(1), "limit it with a Constraint"),
        (lambda m: m.waves.outputs["f"].fix(1), "limit it with a Constraint"),
        (lambda m: setattr(m.z, "domain", pyo.Integers), "integer variable z"),
        (lambda m: setattr(m.x[0], "domain", pyo.Binary), "integer variable x"),
        (lambda m: setattr(m, "c", ConicBlock(expr=SecondOrderCone(1, m.x))), "ConicBlock c"),
        (lambda m: setattr(m, "c", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint c"),
        (lambda m: setattr(m, "c", ExternalGreyBoxBlock(external_model=Cube())), "c must map"),
    ],
)
def test_what_ipopt_would_not_see_is_refused(change, message):
    m = boxed()
    change(m)
    with pytest.raises(SuperhedgeError, match=message):
        bridge_of(m)


@pytest.mark.parametrize("name", ["violation_nlp", "violation_nsdp"])
@pytest.mark.parametrize("warp", [straight, bent])
def test_shipped_violation_models(name, warp):
    def bowl(points):
        slopes = np.zeros((len(points), 6, 2))
        slopes[:, [0, 1], [0, 1]] = 2 * (points - [0.3, 0.6])
        return np.c_[(points - [0.3, 0.6]) ** 2, np.tile([1, 3, 4, 0.5], (len(points), 1))], slopes

    outputs = ["price[0]", "price[1]", "owed", "exposure[0]", "exposure[1]", "exit_cost"]
    m = ModelFile(Code.read(shipped("models") / f"{name}.py")).instance(
        {
            "coordinates": ["t", "v"],
            "instruments": [0, 1],
            "factors": [0, 1],
            "low": {"t": 0, "v": 0},
            "high": {"t": 1, "v": 1},
            "side": 1,
            "rank": 2,
            "weight": {0: 1.0, 1: 2.0},
            "pricer": ArrayGreyBox(["t", "v"], outputs, bowl),
        }
    )
    bridge = Bridge(m, list(m.point.values()))
    local = bridge.solve(np.full(bridge.width, 0.4), LOW, HIGH, warp, TIGHT)
    assert local.converged
    assert local.objective == pytest.approx(-6.5)
    assert warp(local.unknowns[:2])[0] == pytest.approx([0.3, 0.6])
