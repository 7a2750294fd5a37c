"""Pyomo's own grey-box examples, with only the solver's name changed.

The optima are those that the examples and Pyomo's tests of them assert.
"""

import importlib
import inspect
import pkgutil

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.examples import external_grey_box as examples

import superhedge.modeling  # noqa: F401

MODULES = pkgutil.walk_packages(examples.__path__, f"{examples.__name__}.")
EXAMPLES = {
    name: function
    for module in (importlib.import_module(found.name) for found in MODULES)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if function.__module__ == module.__name__ and "SolverFactory" in function.__code__.co_names
}
RATIOS = [name for name in EXAMPLES if name.startswith("maximize_cb_ratio")]
OBJECTIVES = ["solve_unconstrained", "solve_constrained", "solve_constrained_with_hessian"]
ESTIMATES = {
    "generate_data": "perform_estimation_pyomo_only",
    "generate_data_external": "perform_estimation_external",
}


@pytest.fixture(autouse=True)
def renamed(monkeypatch):
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda _name: factory("greybox_ipopt"))


def test_no_example_is_left_out():
    tested = {"maximize_cb_outputs", *RATIOS, *OBJECTIVES, *ESTIMATES, *ESTIMATES.values()}
    assert set(EXAMPLES) == tested
    assert len(RATIOS) >= 6


def test_outputs():
    m = EXAMPLES["maximize_cb_outputs"]()
    assert m.reactor.inputs["sv"].value == pytest.approx(1.34381, abs=5e-4)
    assert m.reactor.outputs["cb"].value == pytest.approx(1072.4372, abs=5e-3)


@pytest.mark.parametrize("name", RATIOS)
def test_residuals(name):
    options = {"nlp_scaling_method": "user-scaling"} if "scaling" in name else {}
    m = EXAMPLES[name](additional_options=options)
    sv, cb = (m.sv, m.cb) if name.endswith("pyomo") else (m.reactor.inputs[k] for k in ("sv", "cb"))
    assert sv.value == pytest.approx(1.26541996, abs=5e-4)
    assert cb.value == pytest.approx(1071.7410089, abs=5e-3)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_objectives(name):
    EXAMPLES[name]()  # each asserts its own optimum


@pytest.mark.parametrize(("generate", "estimate"), ESTIMATES.items())
def test_parameter_estimation(generate, estimate, tmp_path):
    pytest.importorskip("pandas")
    EXAMPLES[generate](5, 200, 5, 42).to_csv(tmp_path / "data.csv", index=False)
    m = EXAMPLES[estimate](tmp_path / "data.csv", solver_trace=True)
    assert m.UA.value == pytest.approx(204.43761, abs=5e-4)
