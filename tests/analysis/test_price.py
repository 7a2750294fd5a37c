import math

import pytest
import reference
import samples

import superhedge


def unhedged(**tables):
    case = samples.small(**{"heston": {"sigma": 0.0}} | tables)
    return {name: case[name] for name in ("option", "market", "heston")}


@pytest.mark.parametrize(
    ("name", "price", "tolerance"), [("robust", 43.62, 0.03), ("spx-quotes", 93.5, 0.15)]
)
def test_reference_cases(cli, name, price, tolerance):
    ran = cli("price", samples.path(name), "--json")
    assert ran.code == 0
    assert ran.json["price"] == pytest.approx(price, abs=tolerance)
    assert 0 < ran.json["error"] < tolerance
    assert not any("error estimate" in warning for warning in ran.json["warnings"])


def test_no_hedge_table_is_needed_and_set_applies(cli, tmp_path):
    ran = cli("price", samples.written(tmp_path, unhedged()), "--set", "option.rebate=2")
    value = superhedge.price(unhedged(), overrides={"option.rebate": 2})
    assert (ran.code, value.warnings) == (0, [])
    assert value.price > superhedge.price(unhedged()).price
    assert f"{value.price:.5f}" in ran.out
    assert "Error estimate" in ran.out


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize(("side", "barrier"), [("up", 115.0), ("down", 90.0)])
def test_in_and_out_add_up_to_the_vanilla(side, barrier, payoff):
    parts = [
        superhedge.price(unhedged(option={"type": f"{side} {knock} {payoff}", "barrier": barrier}))
        for knock in ("in", "out")
    ]
    vanilla = reference.heston_price(payoff == "call", 100, 1, 100, 0.04, 2, 0.04, 0, 0, 0.03, 0.01)
    assert min(part.price for part in parts) > 0.01
    assert abs(sum(part.price for part in parts) - vanilla) <= sum(part.error for part in parts)


@pytest.mark.parametrize("spot", [120.0, 130.0])
@pytest.mark.parametrize("knock", ["in", "out"])
def test_an_option_already_hit(cli, tmp_path, spot, knock):
    case = unhedged(option={"type": f"up-and-{knock} call", "rebate": 3.0}, market={"spot": spot})
    ran = cli("price", samples.written(tmp_path, case), "--json")
    vanilla = reference.heston_price(True, 100, 1, spot, 0.04, 2, 0.04, 0, 0, 0.03, 0.01)
    assert ran.json["price"] == pytest.approx(vanilla if knock == "in" else 3)
    assert (ran.code, ran.json["already_hit"]) == (0, True)
    assert "already hit" in ran.err


def test_a_large_error_is_a_warning():
    heston = {"v": 1e-10, "theta": 1e-10, "sigma": 0.0}
    value = superhedge.price(unhedged(option={"barrier": 100 * math.exp(0.02)}, heston=heston))
    assert any("is large" in warning for warning in value.warnings)


def test_user_code_does_not_run(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit('ran')\n")
    case = unhedged() | {"model_error": {"function": "mine.py"}, "solve": {"master": "mine.py"}}
    value = superhedge.price(samples.written(tmp_path, case))
    assert value.price == superhedge.price(unhedged()).price


def test_bad_input_names_file_place_and_cause(cli, tmp_path):
    ran = cli("price", samples.written(tmp_path, unhedged(heston={"rho": 2.0})))
    assert ran.code == 2
    for part in ("case.toml, line", "heston.rho", "between -1 and 1"):
        assert part in ran.err
