"""Whether a violation model counts as edited follows from its expressions."""

import pytest
import samples

import superhedge
from superhedge.solving.solver import Solver

BASE = """
from pyomo.core import Constraint, Objective, exp
from superhedge.modeling import shipped_model
model = shipped_model("violation_{}")
"""
# Too narrow for any sample of points to meet.
DIP = """
model.del_component("slack")
model.slack = Objective(
    rule=lambda m: m.surplus - m.margin - exp(-((m.point["t"] - 0.3137) / 1e-5) ** 2)
)
"""


@pytest.mark.parametrize(
    ("source", "edited"),
    [
        (BASE.format("nsdp") + "# a remark", False),
        (BASE.format("nlp") + "model.cut = Constraint(rule=lambda m: m.point['v'] <= 0.08)", False),
        (BASE.format("nlp") + DIP, True),
        (BASE.format("nsdp") + "model.cap = Constraint(rule=lambda m: m.Z[0, 1] <= 0.999)", True),
    ],
)
def test_an_edit_is_seen_without_sampling(tmp_path, source, edited):
    (tmp_path / "model.py").write_text(source)
    case = superhedge.load_case(samples.small(solve={"violation": tmp_path / "model.py"}))
    assert Solver(case).search.violation.edited == edited
