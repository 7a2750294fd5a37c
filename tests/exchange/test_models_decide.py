"""What a master says is what is solved, searched and certified, wherever its file lies."""

import itertools
import shutil

import numpy as np
import pytest
import reference
import samples
from pyomo.core import Constraint, value
from pyomo.opt import SolverFactory

import superhedge
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.problem.problem import Cuts
from superhedge.files import code
from superhedge.modeling import shipped_model
from superhedge.modeling.model_file import ModelFile
from superhedge.solving.solver import Solver

MODELS = samples.ROOT / "models"
SOCP = (MODELS / "master_socp.py").read_text()
AT_HIT = "return value - m.scale * m.margin[m.error_of[k]] >= m.side * m.owed[k]"
AT_MATURITY = "return value >= m.side * m.due[s]"
SPREAD = ">= sign * position.change(m, i)"
CONE = "SecondOrderCone(m.scale * m.margin[e], exposure(m, e))"
POINT = """
from pyomo.core import Param, Set
model.coordinates = Set()
model.point = Param(model.scenarios, model.coordinates)
"""
SIZE = """
model.size = Var(model.instruments)
@model.Constraint(model.instruments, [1, -1])
def size_of_weight(m, i, sign):
    return m.size[i] >= sign * m.weight[i]
"""
RESERVE = f"""{SIZE}
@model.Constraint(model.scenarios)
def reserve(m, k):
    return sum(m.price[k, i] * (m.weight[i] - X * m.size[i]) for i in m.live[k]) >= m.owed[k]
"""
EARLY = f"""{POINT}
@model.Constraint(model.scenarios)
def early(m, k):
    value = sum(m.price[k, i] * m.weight[i] for i in m.live[k])
    return value >= X * (1 - m.point[k, "t"]) * m.point[k, "v"] / 0.1
"""
CAP = """
from pyomo.core import Constraint
@model.Constraint(model.scenarios)
def cap(m, k):
    early = [i for i in m.live[k] if m.maturity[i] < 1]
    return sum(m.price[k, i] * m.weight[i] for i in early) <= X if early else Constraint.Skip
"""
BALL = "model.ball = ConicBlock(rule=lambda m: SecondOrderCone(X, list(m.weight.values())))"
SQUARES = "X * sum(w**2 for w in m.weight.values())"
# What is replaced, or else added at the end; by what; and the range of its number X.
EDITS = {
    "objective": ("m.side * mid +", "m.side * mid + X * m.weight[2] +", 0.1, 0.3),
    "quadratic objective": ("m.side * mid +", f"m.side * mid + {SQUARES} +", 0.01, 0.02),
    "bounds": ("(m.lower[i], m.upper[i])", "(-X, m.upper[i])", 3.5, 4.5),
    "narrow spread": (SPREAD, SPREAD + " * X", 0.1, 0.3),
    "wide spread": (SPREAD, SPREAD + " * X", 2, 4),
    "hit": (AT_HIT, AT_HIT + " + X", 0.2, 0.5),
    "margin": (AT_HIT, AT_HIT.replace("- m.scale", "- X * m.scale"), 2, 4),
    "maturity": (AT_MATURITY, AT_MATURITY + " * X", 1.05, 1.1),
    "cone": (CONE, CONE.replace("m.scale *", "X * m.scale *"), 0.3, 0.6),
    "another cone": ("", BALL, 5, 6),
    "reserve": ("", RESERVE, 0.01, 0.02),
    "point": ("", EARLY, 3, 4),
    "cap": ("", CAP, 0.05, 0.1),
}


def quoted(**tables):
    """Only time and variance are uncertain, so a grid can be dense."""
    case = samples.small(uncertainty={"rho": [-0.5, -0.5]}, **tables)
    prices = superhedge.load_case(case).setting().model_prices
    for row, price in zip(case["hedge"]["instruments"], prices, strict=True):
        row |= {"bid": price - 0.01, "ask": price + 0.01}
    return case


def with_text(folder, text, name="mine.py"):
    (folder / name).write_text(text)
    return folder / name


def edited(old, new):
    """The text and the name of the one file of the master that has `old`."""
    texts = code.shipped_code("master_socp").texts
    (name,) = [name for name, text in texts.items() for _ in range(text.count(old))]
    return texts[name].replace(old, new), name


def edited_copy(folder, old, new):
    (folder / "parts").mkdir()
    master = with_text(folder, SOCP, "master_socp.py")
    with_text(folder, *edited(old, new))
    return master


@pytest.fixture
def in_place(tmp_path, monkeypatch):
    """Write over a shipped model, in a copy of the checkout's folder."""
    folder, shipped = shutil.copytree(MODELS, tmp_path / "checkout"), code.shipped
    monkeypatch.setattr(code, "shipped", lambda x: folder if x == "models" else shipped(x))
    return lambda text, name="master_socp.py": with_text(folder, text, name)


def on_a_dense_grid(case, master):
    """One plain Pyomo solve, with no search, symbol or reduction."""
    loaded = superhedge.load_case(case, {"solve.master": str(master)})
    problem, left = loaded.setting().problem(), np.linspace(0, 1, 45) ** 3 / 2
    times = [*(0.5 - left), *(1 - left[:-1]), np.nextafter(0.5, 1)]
    grid = itertools.product(times, np.geomspace(0.01, 0.1, 12))
    points = np.array([[t, 120, v, 2, 0.04, 0.4, -0.5] for t, v in grid])
    data = MasterData(problem, ModelFile(loaded.master))
    instance = data.instance(Cuts(points, problem.finite.initial))
    SolverFactory("clarabel").solve(instance)
    return value(instance.cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_costs_what_a_dense_grid_says(name, tmp_path, in_place):
    old, new, low, high = EDITS[name]
    new = new.replace("X", str(np.random.default_rng(list(EDITS).index(name)).uniform(low, high)))
    if not old:
        old, new = SOCP, SOCP + new
    case = quoted(model_error={"relative": 0.002 * (len(name) % 2)}, hedge={"cash": False})
    copy, unedited = edited_copy(tmp_path, old, new), superhedge.solve(case).cost
    expected, as_copy = on_a_dense_grid(case, copy), superhedge.solve(case, master=copy)
    in_place(*edited(old, new))
    for result in (as_copy, superhedge.solve(case)):
        assert result.status == "optimal"
        assert expected - 2e-4 <= result.cost <= expected + 2e-3
    assert abs(expected - unedited) > 0.01


@pytest.mark.parametrize(
    "changes",
    [
        {"model.owed = Param(model.scenarios)": "model.owed = Param(model.scenarios, default=0)"},
        {"for i in m.live[k])": "for i in m.instruments if (k, i) in m.price)"},
        {"for i in m.live[k])": "for j, i in m.price if j == k)"},
    ],
)
def test_data_are_read_however_they_are_declared(tmp_path, changes):
    ((old, new),), case = changes.items(), quoted(option={"rebate": 0.5})
    result = superhedge.solve(case, master=edited_copy(tmp_path, old, new))
    assert result.cost == pytest.approx(superhedge.solve(case).cost, abs=1e-6)


@pytest.mark.parametrize("name", ["socp", "lmi"])
@pytest.mark.parametrize(
    "error", [{"absolute": 0}, {"relative": 0.01}, {"own": 0.01, "volatility": 0.2}]
)
def test_the_shipped_constraint_is_known_by_its_algebra(tmp_path, name, error):
    """Then the search takes the problem's own slack, which is quicker."""
    text = (MODELS / f"master_{name}.py").read_text().replace("m.side * m.price", "m.price")
    for side, standard in (("super", True), ("sub", False)):
        solve = {"master": with_text(tmp_path, text)}
        case = samples.small(model_error=error, hedge={"side": side}, solve=solve)
        assert Solver(superhedge.load_case(case)).master.is_standard == standard


def test_a_cheaper_spread_in_place_on_real_quotes(in_place):
    in_place(*edited(SPREAD, SPREAD + " * 0.1"))
    result = superhedge.solve(samples.path("spx-quotes"))
    assert result.status == "optimal" and result.cost == pytest.approx(112.895, abs=5e-3)


@pytest.mark.slow
def test_a_reserve_at_each_hit_is_solved_verified_and_certified(cli):
    master = reference.shared("faults/reserve_master.py")
    case = superhedge.load_case(samples.ROOT / "data/small.toml", {"model_error.absolute": 0})
    result = superhedge.solve(case, master=master, certify=True)
    assert result.certified and result.cost == pytest.approx(3.19454, abs=2e-4)
    assert superhedge.verify(case, result, master=master, effort=1, certify=True).certified
    superhedge.solve(case, out="plain")
    flags = "--master", master, "--set", "model_error.absolute=0", "--effort", 1
    ran = cli("verify", samples.ROOT / "data/small.toml", "plain", *flags)
    assert ran.code == 1 and "in the model's `at_hit`" in ran.out


@pytest.mark.slow
@pytest.mark.parametrize("added", [RESERVE.replace("X", "0.02"), EARLY.replace("X", "3.5")])
def test_verify_and_the_certificate_find_a_constraints_true_minimum(tmp_path, added):
    case, master = quoted(), with_text(tmp_path, SOCP + added)
    plain = superhedge.solve(case)
    setting, weights = plain.case.setting(), plain.hedge.weight.to_numpy()
    grid = itertools.product(np.linspace(0, 1, 401), np.linspace(0.01, 0.1, 61))
    points = np.array([[t, 120, v, 2, 0.04, 0.4, -0.5] for t, v in grid])
    prices, t, v = setting.at_hit(points, np.arange(5)).a, points[:, 0], points[:, 2]
    name = "reserve" if "reserve" in added else "early"
    kept = 0.02 * prices @ abs(weights) if name == "reserve" else 35 * (1 - t) * v
    least = (prices @ weights - kept).min()
    found = superhedge.verify(case, plain, master=master, effort=1, certify=True)
    assert (found.status, found.worst_scenario["constraint"]) == ("fails", name)
    assert found.worst_slack == pytest.approx(least, abs=1e-3) and found.cash is None
    assert 1.01 * least - 1e-3 <= found.slack_bound <= least
    assert superhedge.verify(case, superhedge.solve(case, master=master), master=master).holds


def test_verify_solves_for_a_variable_that_all_scenarios_share(tmp_path):
    """The value at a hit must stay in a band of given width, whose level is free."""
    band = """
model.level = Var()
@model.Constraint(model.scenarios)
def band(m, k):
    return 0, sum(m.price[k, i] * m.weight[i] for i in m.live[k]) - m.level, {}
"""
    case = quoted()
    plain = superhedge.solve(case)
    grid = itertools.product(np.linspace(0, 1, 801), np.linspace(0.01, 0.1, 31))
    points = np.array([[t, 120, v, 2, 0.04, 0.4, -0.5] for t, v in grid])
    width = np.ptp(plain.case.setting().at_hit(points, np.arange(5)).a @ plain.hedge.weight)
    for share, status in ((1.01, "holds"), (0.99, "fails")):
        master = with_text(tmp_path, SOCP + band.format(share * width))
        assert superhedge.verify(case, plain, master=master, effort=1).status == status


def test_verify_checks_an_edited_constraint_at_maturity(tmp_path):
    master = with_text(tmp_path, SOCP.replace(AT_MATURITY, AT_MATURITY + " * 1.1"))
    found = superhedge.verify(quoted(), superhedge.solve(quoted()), master=master, effort=1)
    assert found.worst_scenario["constraint"] == "at_maturity" and not found.holds


@pytest.mark.slow
def test_orders_meet_a_constraint_over_scenarios(tmp_path):
    master = with_text(tmp_path, SOCP + RESERVE.replace("X", "0.02"))
    case = quoted(trade={"units": 5000}, solve={"master": master})
    orders = superhedge.trades(case)
    assert orders.certified and superhedge.verify(case, orders.hedge, effort=1).holds


def constraint(body, sets="model.scenarios", index="k"):
    return f"""
def value(m, k):
    return sum(m.price[k, i] * m.weight[i] for i in m.live[k])
@model.Constraint({sets})
def mine(m, {index}):
    return {body}
"""


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        (
            "model.spare = Var(model.scenarios)" + constraint("value(m, k) >= m.spare[k]"),
            "a variable of its own",
        ),
        (constraint("value(m, k) >= (1 if m.price[k, 0] > 21 else 0)"), "Expr_if"),
        (constraint("value(m, k) >= 0.01 * k"), "place in the list"),
        (constraint("value(m, k) == 1"), "equality"),
        (constraint("sum(value(m, k) for k in m.scenarios) >= 1", "", ""), "several scenarios"),
    ],
)
def test_what_cannot_be_derived_is_refused_by_name(tmp_path, added, cause):
    master = with_text(tmp_path, SOCP + added)
    with pytest.raises(superhedge.InputError, match=f"mine.py: `mine` .*{cause}.*violation model"):
        superhedge.solve(quoted(), master=master)


def with_objective(objective):
    return f"""
from pyomo.core import Objective
from superhedge.modeling import shipped_model
model = shipped_model("violation_nlp")
model.del_component("slack")
model.slack = Objective(rule=lambda m: {objective})
"""


def test_a_matching_violation_model_enforces_what_cannot_be_derived(tmp_path):
    own = AT_HIT + " + m.spare[k]\n"
    spare = (
        "model.spare = Var(model.scenarios, bounds=(0.3, 1))\n@model.Constraint(model.scenarios)"
    )
    text = SOCP.replace(AT_HIT, own).replace("@model.Constraint(model.scenarios)", spare)
    violation = with_text(tmp_path, with_objective("m.surplus - m.margin - 0.3"), "search.py")
    result = superhedge.solve(quoted(), master=with_text(tmp_path, text), violation=violation)
    derived = with_text(tmp_path, SOCP.replace(AT_HIT, AT_HIT + " + 0.3"))
    assert result.status == "optimal"
    assert result.cost == pytest.approx(superhedge.solve(quoted(), master=derived).cost, abs=2e-4)


@pytest.mark.parametrize(("shift", "word"), [(-0.3, "meets"), (0.3, "binds at")])
def test_models_that_disagree_are_stopped_at_once(tmp_path, shift, word):
    violation = with_text(tmp_path, with_objective(f"m.surplus - m.margin + {shift}"))
    result = superhedge.solve(quoted(), violation=violation)
    assert result.status in ("solver_error", "not_a_hedge") and result.iterations == 1
    assert f"master_socp.py {word} the cut t = " in result.message and "mine.py" in result.message


def test_a_master_that_asks_for_less_is_solved_and_is_no_hedge(in_place):
    in_place(SOCP.replace(AT_HIT, AT_HIT + " - 0.2"))
    result = superhedge.solve(quoted())
    assert result.status == "not_a_hedge" and "ask for less than a hedge" in result.message
    assert result.worst_slack == pytest.approx(-0.2, abs=1e-3)


def test_a_constraint_that_jumps_is_met(tmp_path):
    jump = 'value(m, k) >= Expr_if(m.point[k, "t"] <= 0.3137, 2, 0)'
    text = SOCP + "from pyomo.core import Expr_if\n" + POINT + constraint(jump)
    result = superhedge.solve(quoted(), master=with_text(tmp_path, text), certify=True)
    assert result.iterations < 100 and result.certified
    grid = itertools.product(np.linspace(0, 0.3137, 50), np.linspace(0.01, 0.1, 30))
    points = np.array([[t, 120, v, 2, 0.04, 0.4, -0.5] for t, v in grid])
    values = result.case.setting().at_hit(points, np.arange(5)).a @ result.hedge.weight
    assert values.min() == pytest.approx(2, abs=1e-3)


def test_an_ipopt_that_never_converges_warns(monkeypatch):
    solve = superhedge.modeling.nlp.bridge.Bridge.solve

    def idle(self, *given):
        return solve(self, *given[:-1], given[-1] | {"max_iter": 0})

    assert not superhedge.solve(samples.small()).warnings
    monkeypatch.setattr("superhedge.modeling.nlp.bridge.Bridge.solve", idle)
    result = superhedge.solve(samples.small())
    assert result.search["ipopt_failures"] == result.search["ipopt_solves"] > 0
    assert "Ipopt failed in all" in result.warnings[0]


def test_a_failure_of_the_last_search_leaves_a_saved_run(tmp_path, monkeypatch):
    from superhedge.exchange.master.master import Master
    from superhedge.exchange.separation.search import Search

    solve, run = Master.solve, Search.run

    def only_once(self, cuts, last=None, time_limit=None):
        if last:
            raise superhedge.SolverError("the master broke")
        return solve(self, cuts)

    def only_quick(self, decision, hints, settings, last=None):
        if settings.thorough:
            raise superhedge.SolverError("the search broke")
        return run(self, decision, hints, settings, last)

    monkeypatch.setattr(Master, "solve", only_once)
    monkeypatch.setattr(Search, "run", only_quick)
    superhedge.solve(samples.small(), out=tmp_path / "run")
    saved = superhedge.load_run(tmp_path / "run")
    assert (saved.status, saved.message) == ("solver_error", "the search broke")
    assert saved.safe_cost is None and len(saved.hedge) == 5


@pytest.mark.slow
def test_models_can_be_objects(tmp_path):
    master, violation = shipped_model("master_socp"), shipped_model("violation_nlp")
    master.floor = Constraint(rule=lambda m: m.weight[1] >= -4)
    violation.calm = Constraint(rule=lambda m: m.point["v"] <= 0.08)
    run = superhedge.solve(quoted(), master=master, violation=violation, out=tmp_path / "run")
    same = quoted()
    same["uncertainty"]["v"], same["hedge"]["instruments"][1]["lower"] = [0.01, 0.08], -4
    assert run.cost == pytest.approx(superhedge.solve(same).cost, abs=2e-4)
    saved = superhedge.load_run(tmp_path / "run")
    assert "source is not stored" in saved.warnings[0] and superhedge.report(saved, paths=100)
    with pytest.raises(superhedge.InputError, match="as a Python object; pass it again"):
        superhedge.verify(saved.case, saved)
    assert superhedge.verify(saved.case, saved, master=master, violation=violation, effort=1).holds
    with pytest.raises(superhedge.InputError, match="give it as a file"):
        superhedge.export(quoted(), tmp_path / "export", master=master)
