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
