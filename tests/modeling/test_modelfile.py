"""A fault in a model file is reported with the file and the line."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

from superhedge.errors import InputError
from superhedge.files.code import Code
from superhedge.modeling import shipped_model
from superhedge.modeling.model_file import ModelFile

HEAD = """from pyomo.core import *
from superhedge.modeling import *
model = AbstractModel()
model.names = Set()
model.size = Param(model.names)
model.x = Var(model.names)
"""
DATA = {"names": [1, 2], "size": {1: 3, 2: 4}, "budget": 5}
RULE = "model.c = Constraint(rule=lambda m: m.x[1] <= {})"


def load(tail=""):
    return ModelFile(Code(Path("mine.py"), HEAD + tail))


def test_only_declared_data_is_taken():
    assert load().instance(DATA).size.extract_values() == {1: 3, 2: 4}
    assert pyo.value(load("model.budget = Param()").instance(DATA).budget) == 5


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("model.y = Var(", "mine.py, line 7: SyntaxError"),
        ("\nmodel.y = Vra()", "mine.py, line 8: NameError"),
        ("raise SystemExit", "mine.py, line 7: SystemExit"),
        ("del model", "mine.py: the file must define `model`"),
        ("model = ConcreteModel()", "mine.py: .* AbstractModel, not ConcreteModel"),
        (RULE.format("m.size[3]"), "mine.py, line 7: KeyError"),
        ("model.c = ConicBlock(rule=lambda m: PSDCone([[1, 2]]))", "mine.py, line 7: .* square"),
        ("model.c = ConicBlock(rule=lambda m: 1)", "mine.py, line 7: c needs a SecondOrderCone"),
        ("\nmodel.c = Constraint(rule=lambda m: 1 < 2)", "mine.py, line 8: .*'c'"),
        ("model.budget = Param(within=Binary)", "mine.py, line 7: .*budget"),
        ("@model.Constraint()\ndef c(m): return None", "mine.py, line 8: ValueError"),
        ("model.budgte = Param()\n" + RULE.format("m.budgte"), "(?s)line 8.*did you mean `budget`"),
        ("model.cap = Param([1])\n" + RULE.format("m.cap[1]"), "(?s)line 8.*Give `cap` a value"),
    ],
)
def test_faults(tail, message, capsys, caplog):
    with pytest.raises(InputError, match=message):
        load(tail).instance(DATA)
    assert not capsys.readouterr().out
    assert not caplog.records


def test_required_components():
    with pytest.raises(InputError, match=r"mine\.py: .* a Var named `size`"):
        load().require(names=pyo.Set, size=pyo.Var)


@pytest.mark.parametrize("name", ["master_socp", "master_lmi", "violation_nlp", "violation_nsdp"])
def test_shipped_models_are_fresh_copies(name):
    shipped_model(name).mine = pyo.Var()
    assert shipped_model(name).component("mine") is None
