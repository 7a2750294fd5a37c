"""A constraint over `spots` holds at every spot, or is refused."""

import numpy as np
import pytest
import samples

import superhedge

CASE = samples.ROOT / "data/small.toml"
START = """
from pyomo.core import *
from superhedge.modeling import *
model = shipped_model("master_socp")
def spare(m, s):
    return sum(m.payoff[s, i] * m.weight[i] for i in m.instruments) - m.due[s]
"""


def over_spots(body, kind="Constraint"):
    return f"model.mine = {kind}(model.spots, rule=lambda m, s: {body})\n"


def master(folder, text):
    (folder / "mine.py").write_text(START + text)
    return folder / "mine.py"


CURVED = "is not linear in the spot"
BONUS = "m.due[s] * (20 - m.due[s]) / 20"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (over_spots(f"spare(m, s) >= {BONUS}"), CURVED),
        (over_spots("spare(m, s) >= exp(-((m.payoff[s, 0] - 7) / 1e-6) ** 2)"), CURVED),
        (over_spots("spare(m, s) >= Expr_if(abs(m.due[s] - 7) <= 1, 1, 0)"), CURVED),
        (over_spots("spare(m, s) * (1 + m.due[s]) >= 1"), CURVED),
        (over_spots(f"SecondOrderCone(spare(m, s), [{BONUS}])", "ConicBlock"), CURVED),
        (f"model.mine = Var(model.spots, bounds=lambda m, s: ({BONUS}, None))", CURVED),
        ("model.mine = Var(model.spots, within=Binary)", CURVED),
        (
            "model.mine = ConstraintList("
            f"rule=lambda m: (spare(m, s) >= {BONUS} for s in m.spots))",
            CURVED,
        ),
        (over_spots("spare(m, s) >= min(m.due[s], 20 - m.due[s])"), CURVED),
        (over_spots("spare(m, s) >= 1 if 5 < m.due[s] < 15 else Constraint.Skip"), CURVED),
        (over_spots("spare(m, s) >= (1 if 7 < m.due[s] < 7.1 else 0)"), CURVED),
        (
            f"model.bonus = Param(model.spots, initialize=lambda m, s: {BONUS})\n"
            + over_spots("spare(m, s) >= m.bonus[s]"),
            CURVED,
        ),
        (
            "model.mine = ConstraintList("
            "rule=lambda m: (spare(m, s) >= min(m.due[s], 1) for s in m.spots))",
            CURVED,
        ),
        (over_spots("spare(m, s) >= 0.1 * s**2"), "depends on a spot's place"),
    ],
)
def test_what_the_kinks_do_not_enforce_is_refused(tmp_path, text, cause):
    with pytest.raises(superhedge.InputError, match=f"mine.py: `mine.*` {cause}"):
        superhedge.solve(CASE, master=master(tmp_path, text))


def test_verify_and_trades_refuse_it_too(tmp_path):
    plain = superhedge.solve(CASE)
    path = master(tmp_path, over_spots(f"spare(m, s) >= {BONUS}"))
    case = superhedge.load_case(CASE, {"solve.master": str(path), "trade.units": 5000})
    for command in (superhedge.verify, superhedge.trades):
        with pytest.raises(superhedge.InputError, match=CURVED):
            command(case, plain.hedge)


@pytest.mark.parametrize(
    "text",
    [
        over_spots("spare(m, s) >= m.due[s] / 10"),
        over_spots("spare(m, s) >= value(m.due[s]) / 10"),
        over_spots(
            "sum(m.payoff[s, i] * m.weight[i] for i in m.instruments if m.payoff[s, i]) "
            ">= 1.1 * m.due[s] if m.due[s] else Constraint.Skip"
        ),
        over_spots("SecondOrderCone(spare(m, s), [0.1 * m.due[s]])", "ConicBlock"),
        "model.extra = Var(model.spots, bounds=lambda m, s: (0.1 * m.due[s], None))\n"
        + over_spots("spare(m, s) == m.extra[s]"),
    ],
)
def test_a_linear_one_holds_between_the_kinks(tmp_path, text):
    hedge = superhedge.solve(CASE, master=master(tmp_path, text)).hedge
    spots, last = np.linspace(80, 120, 161), hedge[hedge.maturity == 1]
    paid = np.maximum(spots[:, None] - last.strike.to_numpy(), 0) @ last.weight.to_numpy()
    assert paid == pytest.approx(1.1 * np.maximum(spots - 100, 0), abs=1e-4)


def test_where_maturity_is_a_scenario_only_the_shipped_one_is_taken(tmp_path):
    case = samples.small(option={"maturity": 0.9})
    with pytest.raises(superhedge.InputError, match="`mine` is over `spots`, but some instruments"):
        superhedge.solve(case, master=master(tmp_path, over_spots("spare(m, s) >= 1")))


@pytest.mark.parametrize("value", ["", ", initialize=0"])
def test_a_master_takes_no_infinite_parameter(tmp_path, value):
    text = f"model.q = InfiniteParam(bounds=(0, 1){value})\n" + over_spots("spare(m, s) >= m.q")
    with pytest.raises(superhedge.InputError, match=r"mine\.py: `q` is an InfiniteParam"):
        superhedge.solve(CASE, master=master(tmp_path, text))
