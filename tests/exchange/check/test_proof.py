"""The proof passes what is true, and nothing else."""

import math

import numpy as np
import pytest
from narrow_dips import TOLERANCE, squared, trial
from pyomo.environ import (
    ConcreteModel,
    Expr_if,
    ExternalFunction,
    Var,
    acos,
    atanh,
    cos,
    exp,
    log,
    prod,
    sin,
    sqrt,
    tan,
)
from scipy.optimize import linprog

from superhedge.exchange.check.proof import prove
from superhedge.exchange.master.symbolic import Statement
from superhedge.exchange.problem.bound import describe
from superhedge.modeling import InfiniteParam

UNIT, BOTH = (0, 1), (-1, 1)


def proof(slack, ranges, inside=lambda q: [], known=(), kind="nonnegative", seconds=60):
    """`slack` gives an expression in the parameters, or a cone's entries."""
    m = ConcreteModel()
    m.q = InfiniteParam(range(len(ranges)), bounds=dict(enumerate(ranges)))
    q = list(m.q.values())
    entries = slack(q) if kind != "nonnegative" else {(0, 0): slack(q)}
    statement = Statement(None, "limit", kind, kind, entries)
    return prove(statement, {}, q, ranges, inside(q), TOLERANCE, np.array(known), seconds)


def ball(q):
    return [squared(q) - 1]


def two_planes(q):
    return [sum(q) - 1.75, q[0] + 2 * q[1] - q[2] - 0.75]


# The least of each is zero.
TOUCHING = {
    "chebyshev": (lambda q: q[0] ** 2 - q[0] ** 4, [BOTH]),
    "a root to its ends": (lambda q: sqrt(1 - q[0] ** 2), [BOTH]),
    "an arc to its ends": (lambda q: acos(q[0]), [BOTH]),
    "a real power": (lambda q: q[0] ** 0.3 - q[0], [UNIT]),
    "a parameter's power": (lambda q: q[0] ** q[0] - math.exp(-1 / math.e), [(0.1, 1)]),
    "a kink": (lambda q: abs(q[0] - 0.3) + (q[0] - 0.3) / 2, [UNIT]),
    "a jump": (lambda q: Expr_if(q[0] <= 0.3, 0.3 - q[0], q[0]) + q[1], [UNIT] * 2),
    "a guarded root": (lambda q: Expr_if(q[0] >= 0.3, sqrt(2 * (q[0] - 0.3)), 1), [UNIT]),
    "a root of a maximum": (lambda q: sqrt(Expr_if(q[0] >= 0.3, q[0] - 0.3, 0)), [UNIT]),
    "an overflow": (lambda q: 1 / (1 + exp(2000 * q[0])), [BOTH]),
    "a range of one value": (lambda q: q[0] * q[1] - 0.125, [(0.5, 0.5), (0.25, 1)]),
    "a ball": (lambda q: 6**0.5 - sum(q), [BOTH] * 6, ball),
    "a wide ball": (lambda q: 50**0.5 - sum(q), [BOTH] * 50, ball),
    "curved on a ball": (lambda q: math.exp(3**0.5) - exp(sum(q)), [BOTH] * 3, ball),
    "a root on a ball": (lambda q: sqrt(1 - squared(q)), [BOTH] * 2, ball),
    "a circle": (lambda q: 2**0.5 - sum(q), [BOTH] * 2, lambda q: [*ball(q), 1 - squared(q)]),
    "a simplex": (lambda q: 0.25 - q[0] * q[1], [UNIT] * 2, lambda q: [sum(q) - 1]),
    "a whole face": (lambda q: 1.5 - sum(q), [UNIT] * 5, lambda q: [sum(q) - 1.5]),
    "a whole ridge": (
        lambda q: -sum(two_planes(q)),
        [UNIT] * 5,
        two_planes,
        [[0.375, 0.375, 0.375, 0.3125, 0.3125]],
    ),
    "a pole outside": (lambda q: 1 / (1.5 - sum(q)) - 2 / 3, [UNIT] * 2, lambda q: [sum(q) - 1]),
}


@pytest.mark.parametrize("name", TOUCHING)
def test_a_slack_that_touches_zero_is_proved(name):
    found = proof(*TOUCHING[name])
    assert found.certified and found.kind == "proved"
    assert -2 * TOLERANCE <= found.bound <= 1e-14


@pytest.mark.parametrize("name", sorted(TOUCHING.keys() - {"an overflow"}))
def test_a_little_less_is_refuted_at_a_point_of_the_set(name):
    slack, ranges, *rest = TOUCHING[name]
    found = proof(lambda q: slack(q) - 1e-5, ranges, *rest)
    assert not found.certified and found.slack[0] < -2 * TOLERANCE
    assert found.bound <= -1e-5 + 1e-14
    if rest:
        assert max(rest[0](found.points[0])) <= 1e-12


CONES = {
    "a circle": ("soc", lambda q, t: {(0, 0): 1 + t, (1, 0): cos(7 * q[0]), (2, 0): sin(7 * q[0])}),
    "an apex": ("soc", lambda q, t: {(0, 0): 2 * abs(q[0] - 0.3) + t, (1, 0): q[0] - 0.3}),
    "inside": (
        "psd",
        lambda q, t: dict.fromkeys([(0, 0), (1, 1)], q[0] ** 2 + 0.09 + t) | {(1, 0): 0.6 * q[0]},
    ),
    "a double eigenvalue": (
        "psd",
        lambda q, t: {(0, 0): squared(q) + t, (1, 0): q[0] * q[1], (1, 1): squared(q) + t},
    ),
    "a whole edge": (
        "psd",
        lambda q, t: {(0, 0): 1 + q[0] + t, (1, 0): q[1], (1, 1): 1 - q[0] + t},
    ),
}


@pytest.mark.parametrize("name", CONES)
@pytest.mark.parametrize("least", [0, -1e-6])
def test_cones(name, least):
    kind, entries = CONES[name]
    found = proof(lambda q: entries(q, least), [BOTH] * 2, ball, kind=kind)
    assert found.certified == (least == 0)
    assert found.bound <= least


@pytest.mark.parametrize(
    "slack",
    [
        lambda t: 1 / (t - 0.3) ** 2,
        lambda t: (t**2 - 0.5) ** -2,
        lambda t: abs(tan(2 * t)),
        lambda t: -log(t),
        lambda t: atanh(t),
        lambda t: sqrt((t - 0.3) ** 2 - 1e-20),
        lambda t: (t - 1e-12) ** 1.5,
        lambda t: 2 + sin(1 / (t - 0.3)),
        lambda t: Expr_if(sqrt(t - 1e-9) <= 1, 1, 2),
        lambda t: Expr_if(t >= 0.3, sqrt(t - 0.3 - 1e-12), 1),
        lambda t: Expr_if(t >= 0.3, 1, 2) + sqrt(t - 0.3),
        lambda t: Expr_if(t >= 0.3, sqrt(t - 0.3), 2) + sqrt(t - 0.3),
    ],
)
def test_a_pole_or_an_undefined_part_is_never_passed(slack):
    found = proof(lambda q: slack(q[0]), [UNIT])
    assert not found.certified and found.bound is None
    assert "undefined" in found.reason


def test_an_undefined_inequality_drops_no_box():
    found = proof(lambda q: q[0] - 0.5, [UNIT], lambda q: [1 + sqrt(q[0] - 0.4)], seconds=0)
    assert not found.certified and found.bound <= -0.5


def test_a_narrow_peak_is_found():
    def slack(q):
        pairs = zip(q, [0.21, 0.683, 0.459, 0.771], strict=True)
        return 0.3 - 0.3 * q[0] - prod(exp(-(((x - c) / 0.01) ** 2)) for x, c in pairs)

    found = proof(slack, [UNIT] * 4)
    assert not found.certified and found.bound <= -0.763 and found.slack[0] < -0.75


def test_without_time_it_gives_the_bound_that_it_has():
    found = proof(*TOUCHING["chebyshev"], seconds=0)
    assert not found.certified and -2 < found.bound < 0
    assert describe(found.figures()["certificate"]) == (
        "not certified: the time ran out. An open region is q[0] -1 to 1"
    )


def test_a_filter_of_31_taps_is_proved_at_its_ripple():
    passed, stopped = np.linspace(0, 0.2, 200), np.linspace(0.25, 0.5, 250)
    waves = np.cos(2 * np.pi * np.outer([*passed, *stopped], np.arange(16)))
    gain = np.repeat([1, 0], [200, 250])
    rows = np.hstack([np.vstack([waves, -waves]), -np.ones((900, 1))])
    taps = linprog(np.eye(17)[16], rows, [*gain, *-gain], bounds=(None, None)).x[:16]
    fine = np.cos(2 * np.pi * np.outer(np.linspace(0.25, 0.5, 200_001), np.arange(16)))
    ripple = abs(fine @ taps).max()

    def response(q):
        return sum(a * cos(2 * math.pi * k * q[0]) for k, a in enumerate(taps.tolist()))

    found = proof(lambda q: ripple - abs(response(q)), [(0.25, 0.5)])
    assert found.certified and found.patches < 5000
    assert describe(found.figures()["certificate"]).startswith("proved by interval arithmetic")
    assert not proof(lambda q: ripple - 1e-6 - abs(response(q)), [(0.25, 0.5)]).certified


def with_variable(slack, value):
    m = ConcreteModel()
    m.t, m.x = InfiniteParam(bounds=UNIT), Var(initialize=7)
    m.t.set_value(1)
    m.hidden = ExternalFunction(lambda t: t)
    statement = Statement(None, "limit", "lower", "nonnegative", {(0, 0): slack(m)})
    found = prove(statement, {id(m.x): value}, [m.t], [UNIT], [], TOLERANCE, np.empty((0, 1)), 60)
    assert m.t.value == 1
    return found


def test_the_given_values_count_and_the_models_do_not():
    assert with_variable(lambda m: exp(m.x * m.t) - 1, 0.5).certified
    assert not with_variable(lambda m: m.t - exp(m.x), -3).certified
    assert with_variable(lambda m: (m.t - 0.5) ** m.x, 4).certified


def test_the_variables_are_not_combined_with_plain_rounding():
    assert not with_variable(lambda m: m.t + (m.x**2 - (m.x**2 + m.x / 1e17)), 1e17).certified


def test_a_variable_of_zero_hides_no_pole():
    assert not with_variable(lambda m: 1 + m.x / m.t, 0).certified


def test_a_callback_has_no_proof():
    assert with_variable(lambda m: m.hidden(m.t), 0) is None


QUICK = range(0, 48, 7)
SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 48, 5)]


@pytest.mark.parametrize("seed", [*QUICK, *SLOW])
def test_a_planted_dip_is_found_and_the_rest_is_proved(seed):
    row = trial(seed, seconds=60)
    assert row["found"] and not row["certified"] and not row["bound_above"]
    assert row["proved_without"]
