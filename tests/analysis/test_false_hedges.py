"""Portfolios that were once called hedges, and the others of their kinds."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import planted
import pytest
import reference
import samples

import superhedge
from superhedge.exchange.check import chebyshev
from superhedge.files import code


def test_a_butterfly_at_zero_variance():
    files = [reference.shared(f"faults/butterfly.{kind}") for kind in ("toml", "csv")]
    found = superhedge.verify(*files, effort=1, certify=True)
    # The forward 110 exp(0.05 (2 - t)) meets 120.5, and the butterfly then pays 0.25.
    t = 2 - np.log(120.5 / 110) / 0.05
    assert found.worst_slack == pytest.approx((0.005 * 10.5 - 0.25) * 110 / 120.5, abs=1e-5)
    assert found.worst_scenario["t"] == pytest.approx(t, abs=1e-5)
    assert not found.certified and found.slack_bound <= found.worst_slack


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_planted_dip_is_found_by_the_search_and_by_the_bound_alone(seed):
    found = planted.trial(seed, seconds=10)
    assert (found["status"], found["event"]) == ("fails", "hit")
    assert not (found["shallow"] or found["certified"] or found["bound_above"])


@pytest.mark.parametrize("count", [5, 6, 7])
def test_the_estimate_at_a_kink_is_a_bound(count):
    x, nodes = np.linspace(0, 1, 2001), chebyshev.nodes(count)
    for kink in np.linspace(0.001, 0.999, 300):
        true = abs(chebyshev.interpolation(count, x) @ abs(nodes - kink) - abs(x - kink)).max()
        assert true <= chebyshev.errors_at_kinks(abs(nodes - kink)[None], nodes[None] - kink + 0j)


def test_a_solve_cannot_hide_a_short_butterfly():
    """Its wings are quoted so that selling it pays."""
    case = superhedge.load_case(reference.shared("faults/butterfly.toml"))
    rows = [{"maturity": 2.0, "strike": k} for k in case.instruments.strike[:4].tolist()]
    for row, price in zip(
        rows, case.setting().model_prices + np.array([0, 0, 1e-4, 0, 0]), strict=False
    ):
        row |= {"bid": price, "ask": price}
    changes = {"hedge.instruments": rows}
    result = superhedge.solve(reference.shared("faults/butterfly.toml"), overrides=changes)
    assert result.status == "optimal"
    assert superhedge.verify(result.case, result, effort=1, certify=True).certified


@pytest.mark.parametrize("master", ["socp", "lmi"])
def test_the_owed_vanillas_error_has_the_reference_cost(master):
    result = superhedge.solve(reference.shared("cases/knock-in-owed.toml"), master=master)
    assert (result.status, result.cost) == ("optimal", pytest.approx(145.556, abs=0.01))


ERRORS = [
    {"absolute": 0.05},
    {"relative": 0.02, "correlation": 0.5},
    {"own": 0.01, "level": 0.02, "volatility": 0.2},
    {"function": lambda t, p, options: 0.1 * np.diag(options.strike / 100)},
]


def knock_in(error, **tables):
    tables["option"] = {"rebate": 0.0}
    return samples.exotic("down-and-in put", model_error={"absolute": 0.0, **error}, **tables)


@pytest.mark.parametrize("error", ERRORS)
def test_the_vanilla_alone_is_a_hedge_only_under_owed(error):
    alone = pd.DataFrame([{"type": "put", "maturity": 1, "strike": 100, "weight": 1}])
    assert not superhedge.verify(knock_in(error), alone, effort=1).holds
    case = knock_in(error | {"owed": True})
    found = superhedge.verify(case, alone, effort=1, certify=True)
    assert found.certified and found.worst_slack == pytest.approx(0, abs=1e-12)
    assert superhedge.solve(case).cost <= found.cost + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("error", ERRORS)
def test_an_unlisted_vanilla_has_the_error_that_it_would_have_if_listed(error):
    unlisted, barred = knock_in(error | {"owed": True}), knock_in(error | {"owed": True})
    del unlisted["hedge"]["instruments"][1]
    barred["hedge"]["instruments"][1] |= {"lower": 0, "upper": 0}
    one, other = superhedge.solve(unlisted, master="lmi"), superhedge.solve(barred)
    assert one.status == "optimal" and one.cost == pytest.approx(other.cost, abs=2e-4)
    unlisted["model_error"]["owed"] = False
    assert abs(superhedge.solve(unlisted).cost - one.cost) > 1e-3


def test_owed_is_proposed_for_a_knock_in_unless_the_errors_are_stated():
    path, changes = samples.ROOT / "data/example-terms.toml", {"option.type": "up-and-in call"}
    assert superhedge.load_case(path, changes).tables.model_error.owed
    stated = changes | {"model_error.absolute": 0.01}
    assert not superhedge.load_case(path, stated).tables.model_error.owed


def test_a_master_of_an_earlier_release_is_told_what_owed_needs():
    old = samples.ROOT / "tests/data/run-format-1/models/master.py"
    with pytest.raises(superhedge.InputError, match="no `owed_error`"):
        superhedge.solve(knock_in({"absolute": 0.05, "owed": True}), master=old)
    for name in code.RELEASED:  # After an edit to a shipped master, add its digest there.
        assert code.released_as(code.shipped_code(name)) == name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "earliest", "latest"),
    [
        ("down-and-out put", 0.9, 1.02),
        ("down-and-in put", 0.4, 0.6),
        ("up-and-in call", 0.45, 1.1),
        ("double-out call", 0.5, 0.7),
    ],
)
def test_a_hedge_covers_every_date_of_a_window_across_an_expiry(kind, earliest, latest, tmp_path):
    def dated(**dividend):
        return samples.exotic(kind, market={"dividends": [{"share": 0.03, **dividend}]})

    result = superhedge.solve(dated(t=latest, earliest=earliest), certify=True, out=tmp_path / "a")
    assert result.certified and "ex_date" in superhedge.load_run(tmp_path / "a").scenarios
    dates = {
        *np.linspace(earliest, latest, 3),
        *(x for x in (0.5, 0.97, 1) if earliest <= x <= latest),
    }
    for date in dates:
        assert superhedge.verify(dated(t=float(date)), result, effort=1).holds
    blind = superhedge.solve(dated(t=latest))
    assert not superhedge.verify(dated(t=latest, earliest=earliest), blind, effort=1).holds
    assert superhedge.solve(result.case, start=blind).cost == pytest.approx(result.cost, abs=3e-4)
    assert superhedge.report(tmp_path / "a", paths=100).is_file()


ROWS = {"type": ["call", "put"], "maturity": [1, 1], "strike": [100, 100], "weight": [2, 3]}


def positions(tmp_path, as_file, **columns):
    from superhedge.analysis.portfolio import load_portfolio

    frame = pd.DataFrame({k: x for k, x in (ROWS | columns).items() if x is not None})
    frame.to_csv(tmp_path / "hedge.csv", index=False)
    case = superhedge.load_case(samples.exotic("up-and-out call"))
    return load_portfolio(case, tmp_path / "hedge.csv" if as_file else frame).weights[:2].tolist()


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize(
    "columns",
    [
        {"side": ["buy", "sell"]},
        {"Buy/Sell": ["B", "S"]},
        {"Long/Short": ["Long", "Short"]},
        {"Direction": [1, -1]},
        {"side": ["BOT", "SLD"], "weight": [2, -3]},
        {"weight": [2, -3], "note": ["a", "b"], "price": [1.5, 2.5]},
    ],
)
def test_sides_are_read(tmp_path, as_file, columns):
    assert positions(tmp_path, as_file, **columns) == [2, -3]


@pytest.mark.parametrize(
    "columns",
    [
        {"P/C": ["C", "P"]},
        {"Call or Put": ["Call", "Put"]},
        {"symbol": ["X261218C00100000", "X261218P00100000"]},
    ],
)
def test_types_are_read(tmp_path, columns):
    assert positions(tmp_path, True, type=None, **columns) == [2, 3]


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"side": ["Kauf", "Verkauf"]}, "not buy or sell"),
        ({"side": ["buy", ""]}, "not buy or sell"),
        ({"side": ["buy", "sell"], "weight": [-2, 3]}, "contradicts the weight"),
        ({"what": ["buy", "sell"]}, "name it `side`"),
        ({"note": ["long", "short"]}, "name it `side`"),
        ({"Richtung": ["Kauf", "Verkauf"]}, "might change"),
        ({"multiplier": [100, 100]}, "might change"),
        ({"x": [-1, -1]}, "might change"),
        ({"symbol": ["X261218C00100000", "X261218C00100000"]}, "contradicts the symbol"),
    ],
)
def test_a_column_that_might_change_a_position_is_an_error(tmp_path, as_file, columns, cause):
    with pytest.raises(superhedge.InputError, match=cause):
        positions(tmp_path, as_file, **columns)


@pytest.mark.parametrize("calculated", [False, True])
def test_a_formula_saved_as_zero_counts_only_if_it_was_calculated(tmp_path, calculated):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = not calculated
    for row in (list(ROWS), ["call", 1, 100, 1], ["call", 1, 120, "=D2-1"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text.replace(b"<v></v>", b"<v>0</v>"))
    if calculated:
        assert superhedge.verify(samples.small(), tmp_path / "b.xlsx", effort=1).holds
    else:
        with pytest.raises(superhedge.InputError, match="D3 has no saved value"):
            superhedge.verify(samples.small(), tmp_path / "b.xlsx")


@pytest.mark.parametrize(
    ("symbol", "size"),
    [
        ("SPXW  260313C06590000", 100),
        ("SPX US 06/19/20 C3200 Index", 100),
        ("AAPL1260313C00200000", "unknown"),
        ("BTC-5MAR21-57500-C", "unknown"),
        ("10002345", "unknown"),
    ],
)
def test_a_multiplier_is_assumed_only_where_symbols_imply_it(tmp_path, symbol, size):
    (tmp_path / "a.csv").write_text(f"maturity,strike,symbol\n1,100,{symbol}\n")
    case = samples.small(hedge={"instruments": str(tmp_path / "a.csv")})
    assert superhedge.load_case(case).tables.trade.multiplier == size


@pytest.mark.slow
def test_coin_contracts_are_asked_for_and_priced_in_coin(cli):
    case = reference.shared("faults/coin_multiplier.toml")
    ran = cli("trades", case)
    assert ran.code == 2 and "--multiplier" in ran.err
    superhedge.solve(case, out="run")
    assert cli("trades", "run/case.toml").code == 2
    order = cli("trades", "run/case.toml", "--multiplier", 1, "--json").json["orders"][0]
    assert (order["quantity"], order["price_in_coin"]) == (1000, 0.057)


@pytest.mark.parametrize("command", ["solve", "trades", "price"])
@pytest.mark.parametrize("changes", [["option.barrier=90"], ["option.type=down-and-out put"]])
def test_a_barrier_that_is_already_passed_is_named_once(cli, command, changes):
    ran = cli(command, samples.ROOT / "data/example-terms.toml", "--set", *changes)
    assert ran.code == 2 and ran.err.count("already hit") == 1 and "nan" not in ran.err
