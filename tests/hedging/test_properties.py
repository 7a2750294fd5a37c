"""What must be true of any optimum, on seeded random cases."""

import copy

import numpy as np
import pytest
import samples

import superhedge

SLACK = 3e-6 * 100  # two solves, each within its tolerance


def cost(case):
    result = superhedge.solve(case)
    assert result.status == "optimal"
    return result.cost


@pytest.fixture(scope="module", params=[0, 2, 5, 7])
def drawn(request):
    case = samples.of_type(samples.TYPES[request.param], seed=2, uncertainty={"v": [0.02, 0.08]})
    return case, cost(case), np.random.default_rng(request.param)


def test_scaling_the_currency_scales_the_cost(drawn):
    case, base, random = copy.deepcopy(drawn)
    factor = 10 ** random.uniform(-3, 4)
    amounts = [(case["option"], key) for key in ("strike", "barrier", "rebate")]
    amounts += [(row, "strike") for row in case["hedge"]["instruments"]]
    for table, key in [*amounts, (case["market"], "spot"), (case["model_error"], "absolute")]:
        table[key] *= factor
    assert cost(case) / factor == pytest.approx(base, abs=SLACK)


def test_a_wider_box_never_lowers_the_cost(drawn):
    case, base, random = copy.deepcopy(drawn)
    case["uncertainty"] |= {"v": [random.uniform(0, 0.02), 0.1], "sigma": [0.1, 0.3]}
    assert cost(case) >= base - SLACK


def test_a_larger_error_never_lowers_the_cost(drawn):
    case, base, random = copy.deepcopy(drawn)
    case["model_error"]["relative"] = random.uniform(0, 0.01)
    assert cost(case) >= base - SLACK


def test_another_instrument_never_raises_the_cost(drawn):
    case, base, random = copy.deepcopy(drawn)
    rows = case["hedge"]["instruments"]
    rows.append(rows[3] | {"maturity": random.uniform(0.1, 0.9)})
    assert cost(case) <= base + SLACK


@pytest.fixture(scope="module", params=range(3))
def bound(request):
    """Knock-outs whose hedge is tight at the hit, so that each change below must move the cost."""
    random = np.random.default_rng([request.param, 1])
    case = samples.small(
        heston={"sigma": random.uniform(0.2, 0.5)},
        market={"rate": random.uniform(0.01, 0.05)},
        uncertainty={"v": [0.03, random.uniform(0.05, 0.07)]},
    )
    return case, cost(case), random


def test_a_wider_box_raises_a_tight_hedges_cost(bound):
    case, base, random = copy.deepcopy(bound)
    case["uncertainty"] |= {"v": [random.uniform(0, 0.01), 0.2], "sigma": [0.1, 0.6]}
    assert cost(case) > base + 100 * SLACK


def test_a_larger_error_raises_a_tight_hedges_cost(bound):
    case, base, random = copy.deepcopy(bound)
    case["model_error"]["relative"] = random.uniform(0.005, 0.01)
    assert cost(case) > base + 100 * SLACK


def test_a_nearer_strike_lowers_a_tight_hedges_cost(bound):
    case, base, random = copy.deepcopy(bound)
    case["hedge"]["instruments"].append({"maturity": 1.0, "strike": random.uniform(122, 125)})
    assert cost(case) < base - 100 * SLACK
