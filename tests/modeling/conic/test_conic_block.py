"""The component itself, and solvers that must not take it."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from superhedge.errors import InputError
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.plugins.base import objective_and_bound


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-5, 5), initialize=0)
    m.cost = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1])
    m.line = pyo.Constraint(expr=m.x[0] <= 4)
    m.disc = ConicBlock(expr=SecondOrderCone(1, m.x))
    return m


def test_printing(m):
    m.square = ConicBlock(["a"], rule=lambda m, _: PSDCone({(0, 1): m.x[0]}))
    out = io.StringIO()
    m.pprint(out)
    m.display(ostream=out)
    assert "1 >= ||x[0], x[1]||" in out.getvalue()
    assert "PSD((1, 0): x[0])" in out.getvalue()
    assert [one.name for one in m.component_data_objects(ConicBlock)] == ["disc", "square[a]"]


def test_members_are_added_replaced_and_removed(m):
    m.more = ConicBlock([1, 2])
    m.more[1] = m.more[2] = SecondOrderCone(2, m.x)
    m.more[1] = ConicBlock.Skip
    m.disc = SecondOrderCone(3, pd.Series([m.x[0]]))
    cones = [str(one.cone) for one in m.component_data_objects(ConicBlock)]
    assert cones == ["3 >= ||x[0]||", "2 >= ||x[0], x[1]||"]
    with pytest.raises(KeyError):
        m.more[3] = SecondOrderCone(2, m.x)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: PSDCone([[1, 2]]), "square"),
        (lambda m: PSDCone([[1]], size=2), "2 by 2"),
        (lambda m: PSDCone([]), "empty"),
        (lambda m: PSDCone({(2, 0): 1}, size=2), "outside"),
        (lambda m: PSDCone([[1, m.x[0]], [m.x[1], 1]]), "symmetric"),
        (lambda m: PSDCone([[1, m.x[0] ** 2], [0, 1]]), "symmetric"),
        (lambda m: PSDCone([[1, 0], [m.x[0] ** 2, 1]]), "symmetric"),
        (lambda m: m.x[0] >= 1, "needs a SecondOrderCone"),
        (lambda m: None, "needs a SecondOrderCone"),
    ],
)
def test_bad_cones(m, build, message):
    with pytest.raises(InputError, match=message):
        m.bad = ConicBlock(rule=build)


def test_symmetry_allows_rounding_and_parameters_set_later(m):
    m.later = pyo.Param(mutable=True)
    assert PSDCone([[1, 2 * m.later], [m.later * 2, 1]]).size == 2
    assert PSDCone(np.array([[1, 1e9], [np.nextafter(1e9, 0), 1]])).size == 2


def test_an_unconstructed_variable_is_not_an_empty_cone():
    model = pyo.AbstractModel()
    model.x = pyo.Var([0, 1])
    with pytest.raises(InputError, match="in a rule"):
        SecondOrderCone(1, model.x)


def test_psd_rows_are_the_lower_triangle_by_columns(m):
    m.square = ConicBlock(expr=PSDCone([[1, 2, 3], [2, 4, 5], [3, 5, 6]]))
    root = 2**0.5
    assert to_program(m).constant[-6:] == pytest.approx([1, 2 * root, 3 * root, 4, 5 * root, 6])


def test_quadratic_objective_as_a_cone(m):
    """The form for solvers that take only a linear cost."""
    m.cost.expr, m.cost.sense = 1 - (m.x[0] - 3) ** 2 - (m.x[1] - 4) ** 2, pyo.maximize
    program = to_program(m)
    answer = pyo.SolverFactory("clarabel").run(program, {}, False, None)
    assert program.curvature is None
    assert objective_and_bound(program, answer) == pytest.approx((-15, -15))


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip_direct"])
def test_a_solver_without_cones_refuses_them_while_they_are_active(m, name):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    for model in (m, m.clone()):
        with pytest.raises(Exception, match=r"(?i)cones"):
            pyo.SolverFactory(name).solve(model)
    m.disc.deactivate()
    pyo.SolverFactory(name).solve(m)
    assert pyo.value(m.cost) == pytest.approx(-35)


@pytest.mark.parametrize("kind", ["lp", "nl", "mps", "gms", "bar"])
def test_a_file_format_without_cones_refuses_them(m, kind, tmp_path):
    with pytest.raises((ValueError, RuntimeError), match=r"ConicBlock|(?i:cones)"):
        m.write(str(tmp_path / f"model.{kind}"))
    m.del_component(m.disc)
    m.write(str(tmp_path / f"model.{kind}"))
    assert (tmp_path / f"model.{kind}").stat().st_size


def test_the_documented_example_prints_what_it_says(capsys):
    page = (Path(__file__).parents[3] / "docs" / "general.md").read_text()
    code = re.findall(r"```python\n(.*?)```", page.partition("\n## Cones\n")[2], re.DOTALL)[0]
    exec(code, {})
    promised = re.findall(r"^print.*  # (.*)$", code, re.MULTILINE)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised
