"""The registered solver: derivatives, duals, scaling, settings and refusals."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy import sparse

from superhedge.errors import SuperhedgeError
from superhedge.modeling import ConicBlock, SecondOrderCone, solve_model
from superhedge.modeling.nlp import block_rows
from superhedge.modeling.nlp.full_space import FullSpace

Stop = pyo.TerminationCondition


class Product(ExternalGreyBoxModel):
    """Its matrices drop their zeros, as those made from dense arrays do."""

    def input_names(self):
        return ["a", "b"]

    def output_names(self):
        return ["ab"]

    def set_input_values(self, values):
        self.a, self.b = values

    def set_output_constraint_multipliers(self, values):
        (self.weight,) = values

    def get_output_constraint_scaling_factors(self):
        return [7.0]

    def evaluate_outputs(self):
        return [self.a * self.b]

    def evaluate_jacobian_outputs(self):
        return sparse.coo_matrix([[self.b, self.a]])

    def evaluate_hessian_outputs(self):
        return sparse.coo_matrix([[0, 0], [self.weight, 0]])


def solve(m, **settings):
    return pyo.SolverFactory("greybox_ipopt").solve(m, **settings)


def rectangle(sense=1):
    """The least a + b with a b >= 4."""
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=Product())
    m.box.inputs.setlb(0)
    m.box.outputs["ab"].setlb(4)
    m.cost = pyo.Objective(expr=sense * sum(m.box.inputs.values()), sense=sense)
    for name in ("dual", "ipopt_zL_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("later", [False, True])
def test_a_bounded_output_and_duals(sense, later):
    m = rectangle(sense)
    m.box.cap = pyo.Constraint(expr=m.box.inputs["a"] <= 1)
    results = solve(m, load_solutions=not later)
    pyo.assert_optimal_termination(results)
    if later:
        assert m.box.inputs["a"].value is None
        m.solutions.load_from(results)
    else:
        assert m.dual[m.box] == pytest.approx({"box.output_constraints[ab]": sense})
    assert pyo.value(m.cost) == pytest.approx(5 * sense)
    assert m.dual[m.box.cap] == pytest.approx(-3 * sense)
    assert m.ipopt_zL_out[m.box.outputs["ab"]] == pytest.approx(sense)


def test_fixed_variables_and_idle_parts():
    m = rectangle()
    m.box.inputs["a"].fix(8)
    m.same = pyo.Constraint(range(4), rule=lambda m, _: m.box.inputs["a"] == 8)
    m.off = ExternalGreyBoxBlock(external_model=Product())
    m.off.deactivate()
    pyo.assert_optimal_termination(solve(m))
    assert m.box.inputs["b"].value == pytest.approx(0.5)
    assert m.off.inputs["a"].value is None
    m.box.inputs["a"].fix(7)
    assert not pyo.check_optimal_termination(solve(m))


@pytest.mark.parametrize("dense", [0, block_rows.DENSE])
def test_derivatives_with_a_shared_box_and_a_repeated_input(dense, monkeypatch):
    monkeypatch.setattr(block_rows, "DENSE", dense)
    m, box = pyo.ConcreteModel(), Product()
    m.x, m.box = pyo.Var([0, 1], initialize=1), ExternalGreyBoxBlock([0, 1])
    m.box[0].set_external_model(box, inputs=[m.x[1], m.x[0]])
    m.box[1].set_external_model(box, inputs=[m.x[1], m.x[1]])
    m.wave = pyo.Constraint(expr=pyo.sin(m.x[0] * m.box[1].outputs["ab"]) <= m.x[1])
    calls, at, weights = FullSpace(m), np.array([0.3, 0.7, -1.1, 2.0]), np.array([1.0, 2.0, -3.0])

    def slopes(u):
        return sparse.coo_matrix((calls.jacobian(u), calls.jacobianstructure())).toarray()

    def differences(f):
        return np.array([(f(at + h) - f(at - h)) / 2e-6 for h in 1e-6 * np.eye(4)]).T

    assert slopes(at) == pytest.approx(differences(calls.constraints), abs=1e-8)
    hessian = sparse.coo_matrix((calls.hessian(at, weights, 1.0), calls.hessianstructure()), (4, 4))
    expected = np.tril(differences(lambda u: weights @ slopes(u)))
    assert hessian.toarray() == pytest.approx(expected, abs=1e-8)


def test_scaling_reaches_ipopt_and_the_log_needs_tee(capfd):
    m = rectangle()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost], m.scaling_factor[m.box.inputs["a"]] = 3, 5
    options = {"nlp_scaling_method": "user-scaling", "print_level": 10}
    pyo.assert_optimal_termination(solve(m, options=options))
    assert not capfd.readouterr().out
    solve(m, options=options, tee=True)
    log = "".join(capfd.readouterr().out.split())
    for line in ("scalingfactor=3", "xscalingvector[1]=5.0", "cscalingvector[1]=7.0"):
        assert line in log


def test_options_last_for_one_call_and_a_callback_can_stop():
    with pyo.SolverFactory("greybox_ipopt") as solver:
        assert solver.available()
        solver.config.options["max_iter"] = 1
        pyo.assert_optimal_termination(solver.solve(rectangle(), options={"max_iter": 99}))
        assert solver.solve(rectangle()).solver.termination_condition == Stop.maxIterations
    stopped = solve(rectangle(), intermediate_callback=lambda nlp, *_: nlp.n_primals() != 3)
    assert stopped.solver.termination_condition == Stop.userInterrupt


def test_no_grey_box_and_a_function_without_a_value():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=9)
    m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))
    with pytest.raises(ValueError, match=r"domain|positive"):
        solve(m, halt_on_evaluation_error=True)
    assert solve(m).problem.upper_bound == pytest.approx(1)
    m.x.value = -1
    assert "ValueError" in solve(m).solver.message


def giving(method, answer):
    return lambda m: setattr(m.box.get_external_model(), method, lambda: answer)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.box.inputs["a"], "domain", pyo.Integers), "integer variable"),
        (lambda m: setattr(m, "c", ConicBlock(expr=SecondOrderCone(1, m.box.inputs))), "Conic"),
        (lambda m: setattr(m, "c", ExternalGreyBoxBlock()), "c has no grey box"),
        (giving("has_objective", True), "one objective, and has cost, box"),
        (giving("evaluate_outputs", [1, 2]), "evaluate_outputs of box must give 1"),
        (giving("evaluate_jacobian_outputs", np.eye(2)), "must have the shape"),
        (giving("evaluate_hessian_outputs", np.ones((2, 2))), "lower triangle"),
    ],
)
def test_refusals(change, message):
    m = rectangle()
    change(m)
    with pytest.raises(SuperhedgeError, match=message):
        solve(m)


def test_a_large_matrix_may_not_gain_entries(monkeypatch):
    monkeypatch.setattr(block_rows, "DENSE", 0)
    with pytest.raises(SuperhedgeError, match="store its zeros"):
        solve(rectangle())


@pytest.mark.parametrize("profile", ["clarabel", "mine", "solvers/mine.toml"])
def test_solve_model_takes_a_name(profile, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solvers").mkdir()
    (tmp_path / "solvers/mine.toml").write_text('pyomo = "clarabel"')
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    m.cone, m.cost = ConicBlock(expr=SecondOrderCone(m.t, [3, 4])), pyo.Objective(expr=m.t)
    assert solve_model(m, profile).status.has_solution
    assert m.t.value == pytest.approx(5)
