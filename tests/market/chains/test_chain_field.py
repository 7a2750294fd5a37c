"""Made-up files in layouts that people have, all of one Heston market."""

from pathlib import Path

import numpy as np
import pytest

from superhedge import InputError, calibrate, read_chain

FIELD = Path(__file__).parents[2] / "data" / "field"
DAY = "2026-06-05"
EXPIRIES = ["2026-07-17", "2026-09-18", "2026-12-18"]
TERMS = ["type", "expiry", "strike"]


def read(name, **arguments):
    return read_chain(FIELD / name, flags=True, **arguments)


def assert_is_the_market(chain, expiries=EXPIRIES):
    truth = read("multiplier_10.csv").quotes
    truth = truth[truth["expiry"].astype(str).isin(expiries)]
    names = [*TERMS, "maturity", "bid", "ask"]
    assert str(chain.date) == DAY and len(chain.quotes) == 20 * len(expiries)
    assert chain.quotes[names].to_numpy().tolist() == truth[names].to_numpy().tolist()


def test_a_small_rate_in_percent():
    market = calibrate(FIELD / "rate_percent_small.csv").fit.market
    assert (market["rate"], market["dividend"]) == pytest.approx((0.001, 0), abs=1e-9)


def test_strikes_in_percent_of_a_spot_near_100():
    found = calibrate(FIELD / "moneyness_strikes_100.csv", rate=0.03, dividend=0.01)
    assert found.heston["rho"] == pytest.approx(-0.7, abs=0.01)
    strikes = read("moneyness_strikes_100.csv").quotes["strike"].unique()
    np.testing.assert_allclose(strikes, 1.2 * np.arange(84, 121, 4))


@pytest.mark.parametrize(
    ("name", "date", "expiries", "warning"),
    [
        ("yahoo_day_early.csv", DAY, EXPIRIES, "2026-07-16 against 2026-07-17"),
        ("unix_local_midnight.csv", None, EXPIRIES, "2026-07-16 or 2026-07-17"),
        ("trading_days_2026-06-05.csv", None, EXPIRIES[2:], "trading days"),
        ("tradier.csv", DAY, EXPIRIES, None),
        ("tradier.csv", None, EXPIRIES, None),
        ("polygon.csv", DAY, EXPIRIES, None),
        ("polygon.csv", None, EXPIRIES, None),
        ("cboe.json", None, EXPIRIES, None),
        ("omon_heading_twice.csv", DAY, EXPIRIES, None),
        ("labelled_title_with_ticker.xlsx", None, EXPIRIES[2:], None),
    ],
)
def test_the_market_is_read(name, date, expiries, warning):
    chain = read(name, date=date)
    assert_is_the_market(chain, expiries)
    assert chain.dropped == {}
    assert warning in " ".join(chain.warnings) if warning else not chain.warnings


def test_parquet():
    pytest.importorskip("pyarrow")
    assert_is_the_market(read("chain.parquet"))


def test_a_dash_under_no_header():
    chain = read("nse_last_row_dash.csv", date=DAY, expiry=EXPIRIES[2])
    assert (len(chain.quotes), chain.dropped) == (19, {"no ask": 1})  # The last put is all dashes.
    assert chain.quotes.loc[9, ["strike", "bid", "ask"]].tolist() == [6000, 9.09, 9.59]


def test_coin_prices_with_only_forwards():
    market = calibrate(FIELD / "deribit_snapshot.csv").fit.market
    assert str(market["date"]) == DAY and market["spot"] == pytest.approx(5000, rel=1e-4)
    assert (market["rate"], market["dividend"]) == pytest.approx((0.03, 0), abs=2e-4)


def test_strikes_from_before_a_split():
    with pytest.raises(InputError, match=r"16800 to 24000 \(from line 62\).*split.*--spot"):
        read("yahoo_presplit.csv", date=DAY)
    chain = read("yahoo_presplit.csv", date=DAY, spot=5000)
    assert_is_the_market(chain)
    assert chain.dropped == {"split": 20} and "16800 to 24000" in chain.warnings[0]


def test_no_bids_before_the_open():
    with pytest.raises(InputError, match=r"bids and asks are zero.*--column price=lastPrice"):
        read("yahoo_before_open.csv", date=DAY)
    quotes = read("yahoo_before_open.csv", date=DAY, columns={"price": "lastPrice"}).quotes
    assert len(quotes) == 59 and quotes["ask"][0] == 811.35


def test_every_command_shows_a_warning(cli, tmp_path):
    path = FIELD / "unix_local_midnight.csv"
    terms = (FIELD / "multiplier_10.toml").read_text().replace("multiplier_10.csv", path.as_posix())
    (tmp_path / "terms.toml").write_text(terms)
    for command in (("chain", path), ("calibrate", path), ("price", "terms.toml")):
        ran = cli(*map(str, command))
        assert ran.code == 0 and "time zone" in " ".join(ran.err.split())
