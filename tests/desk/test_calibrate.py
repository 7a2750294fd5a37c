import datetime
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import reference

import superhedge
from superhedge.hedging.terms import Heston, Market

EXAMPLE = Path(__file__).parents[2] / "data" / "example-chain.csv"
OPTION = '[option]\ntype = "up-and-out call"\nstrike = 100\nbarrier = 120\nmaturity = 2026-09-18\n'


def test_json_has_the_tables_of_a_case(cli):
    ran = cli("calibrate", EXAMPLE, "--json")
    market = ran.json["market"]
    assert ran.code == 0 and market.pop("date") == "2026-01-02"
    assert market["spot"] == pytest.approx(100, abs=0.03)
    assert (market["rate"], market["dividend"]) == pytest.approx((0.03, 0.01), abs=1e-3)
    made_from = {"v": 0.03, "kappa": 2, "theta": 0.04, "sigma": 0.4, "rho": -0.6}
    assert ran.json["heston"] == pytest.approx(made_from, rel=0.1)


def test_table_plot_and_residuals(cli):
    ran = cli("calibrate", EXAMPLE, "--plot", "fit.png", "--residuals", "fit.csv")
    assert ran.code == 0 and "2026-12-18" in ran.out and "inside bid and ask" in ran.out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    quotes = pd.read_csv("fit.csv")
    assert f"{len(quotes)} quotes" in ran.out
    assert f"sum of squares {(quotes['error'] ** 2).sum():.2f}" in ran.out


def test_a_term_sheet_becomes_a_case_that_loads(cli):
    Path("terms.toml").write_text(
        OPTION + '[hedge]\ninstruments = "calls.csv"\nbounds = [-5, 5]\n[trade]\nunits = 1000\n'
    )
    Path("calls.csv").write_text("maturity,strike\n2026-09-18,100\n2026-09-18,120\n")
    flags = ["--terms", "terms.toml", "--width", "sigma=0.5", "--root", "DEMO", "--json"]
    ran = cli("calibrate", EXAMPLE, *flags, "--write", "cases/case.toml")
    assert ran.json["horizon"] == 259 / 365 and len(ran.json["expiries"]) == 3
    written = tomllib.loads(Path("cases/case.toml").read_text())
    assert Path("cases", written["chain"].pop("file")).samefile(EXAMPLE)
    assert written["chain"] == {"root": "DEMO", "fit": "deal", "min_open_interest": "auto"}
    assert written["trade"] == {"units": 1000, "max_legs": 12, "max_gross": 20}
    tables = superhedge.load_case("cases/case.toml").tables
    assert dict(tables.heston) == pytest.approx(ran.json["heston"], rel=1e-5)
    assert tables.uncertainty.sigma == pytest.approx(
        [0.5 * tables.heston.sigma, 1.5 * tables.heston.sigma], rel=0.01
    )
    assert tables.model_error.level > 0 and tables.hedge.bounds == [-5, 5]


def test_the_commented_option_works_once_uncommented(tmp_path):
    found = superhedge.calibrate(EXAMPLE, columns={"bid": "bid"})
    found.write_case(path := tmp_path / "case.toml")
    text = path.read_text()
    assert "option" not in tomllib.loads(text)
    assert tomllib.loads(text)["chain"]["columns"] == {"bid": "bid"}
    before, option, after = text.partition("# [option]")
    path.write_text(before + (option + after).replace("# ", "", 5))
    assert superhedge.load_case(path).tables.option.barrier == 120


def test_several_days_are_sorted_and_spanned(tmp_path):
    earlier = tmp_path / "earlier.csv"
    earlier.write_text(EXAMPLE.read_text().replace("2026-01-02", "2025-12-19"))
    found = superhedge.calibrate([EXAMPLE, earlier], horizon=datetime.date(2026, 12, 18))
    assert found.market["date"] == datetime.date(2026, 1, 2)
    for name in ("kappa", "theta", "sigma", "rho"):
        ends = sorted(found.days[name])
        assert found.uncertainty[name] == pytest.approx(ends, rel=0.01)
    assert any("span 14 days" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rate", "3"], "0.05 for 5%"),
        (["--width", "sigma"], "name=share"),
        (["--horizon", "2025-06-30"], "is not after"),
        (["--horizon", "soon"], "years or a date"),
        (["--plot", "fit.txt"], "must end in .png"),
        (["--write", "terms.toml"], "--force"),
        (["--write", "a.png", "--plot", "a.png"], "another output"),
        (["--terms", "terms.toml"], "terms.toml, line 3: option.strik: unknown key"),
        (["--terms", "terms.toml", "--horizon", "1"], "its maturity is the horizon"),
        ([EXAMPLE, "--spot", "100"], "several chains"),
    ],
)
def test_bad_input(cli, flags, cause):
    Path("terms.toml").write_text(OPTION.replace("strike", "strik"))
    ran = cli("calibrate", EXAMPLE, *flags)
    assert ran.code == 2 and cause in ran.err
    assert [path.name for path in Path().iterdir()] == ["terms.toml"]


def test_calls_alone_name_the_flags(cli):
    lines = EXAMPLE.read_text().splitlines(keepends=True)
    Path("calls.csv").write_text("".join(line for line in lines if ",put," not in line))
    ran = cli("calibrate", "calls.csv")
    assert ran.code == 2 and "`--rate` and `--dividend`" in ran.err
    assert cli("calibrate", "calls.csv", "--rate", 0.03, "--dividend", 0.01).code == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "spot"),
    [
        ("cboe_legacy_spx_2011-01-24.csv", "", 1290.59),
        ("cboe_quotedata_spx_2019-05-13.dat", "", 2849.4),
        ("cboe_quotedata_spx_2026-03-14.csv", "", 6632.19),
        ("deribit_btc_2021-02-11.csv", "--rate 0", 47800),
        ("ivol_bidask_spx_2023-02-15.csv", "--quotes volatility --rate 0.047", 4146.7),
        ("yfinance_spx_calls_2026-03-13.csv", "--rate 0.04 --dividend 0.01", 6632.19),
        (
            "semicolon_decimal_comma_spx_calls.csv",
            "--type call --spot 4523 --rate 0.05 --dividend 0.015",
            4523,
        ),
    ],
)
def test_real_chains(cli, name, flags, spot):
    ran = cli("calibrate", reference.shared(f"chains/{name}"), *flags.split(), "--json")
    assert ran.code == 0, ran.err
    assert Market(**ran.json["market"] | {"date": None}).spot == pytest.approx(spot, rel=0.005)
    Heston(**ran.json["heston"])
    assert "the fit is poor" not in ran.err


def test_dax_from_its_file(cli):
    columns = ["--column", "maturity=days_ql", "--column", "rate=zero_rate_ql"]
    ran = cli("calibrate", reference.shared("prices/dax_sepp2003_surface.csv"), *columns, "--json")
    assert ran.json["fit"]["squared_error"] == pytest.approx(177.2, abs=1)
    assert (ran.json["market"]["spot"], ran.json["market"]["dividend"]) == pytest.approx(
        (4468.17, 0)
    )
