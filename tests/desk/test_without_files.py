"""A DataFrame or a `Chain` stands for a chain's file, and a DataFrame for a book or a position."""

import datetime
import tomllib

import pandas as pd
import pytest
import samples

import superhedge
from superhedge import InputError

DATA = samples.ROOT / "data"
TERMS, CHAIN = DATA / "example-terms.toml", DATA / "example-chain.csv"
either_form = pytest.mark.parametrize("read", [pd.read_csv, superhedge.read_chain])


def terms(**tables):
    return tomllib.loads(TERMS.read_text()) | {"chain": {"file": str(CHAIN)}} | tables


def assert_same(case, wanted):
    assert case.tables.deals == wanted.tables.deals
    assert case.tables.heston == wanted.tables.heston
    assert case.files()["instruments.csv"] == wanted.files()["instruments.csv"]


@pytest.mark.slow
@either_form
def test_a_case_takes_a_chain_in_each_place(read):
    wanted, chain = superhedge.load_case(TERMS), read(CHAIN)
    assert_same(superhedge.load_case(terms(chain=chain)), wanted)
    assert_same(superhedge.load_case(terms(chain={"file": chain})), wanted)
    for key, given in (("chain", chain), ("chain.file", chain), ("chain", {"file": chain})):
        assert_same(superhedge.load_case(TERMS, {key: given}), wanted)


@pytest.mark.slow
@either_form
def test_calibrate_takes_a_chain(read):
    wanted = superhedge.calibrate(CHAIN, terms=TERMS)
    found = superhedge.calibrate(read(CHAIN), terms=TERMS)
    assert (found.heston, found.uncertainty) == (wanted.heston, wanted.uncertainty)


@pytest.mark.slow
@either_form
def test_quote_takes_a_chain(read):
    short = {"option.maturity": "2026-06-19"}
    wanted = superhedge.quote(TERMS, overrides=short).offer
    assert superhedge.quote(TERMS, chain=read(CHAIN), overrides=short).offer == wanted
    assert superhedge.quote(terms(chain=read(CHAIN)), overrides=short).offer == wanted


@pytest.mark.slow
@either_form
def test_trades_takes_a_chain_and_a_position(read):
    case = terms(chain=read(CHAIN))
    first = superhedge.trades(case, certify=False)
    assert first.cost == superhedge.trades(TERMS, certify=False).cost
    assert superhedge.trades(case, position=first.position, certify=False).orders.empty
    held = superhedge.load_case(case | {"trade": {"position": first.position}})
    assert held.position.units == pytest.approx(first.units)


@pytest.mark.slow
def test_a_book_is_a_data_frame():
    deals = [
        {"type": "up-and-out call", "strike": 100, "barrier": "120%", "quantity": 2},
        {"type": "call", "strike": 110, "quantity": -1},
    ]
    deals = [deal | {"maturity": datetime.date(2026, 12, 18)} for deal in deals]
    case = {"chain": pd.read_csv(CHAIN)}
    wanted = superhedge.load_case(case | {"book": deals})
    assert_same(superhedge.load_case(case | {"book": pd.DataFrame(deals)}), wanted)
    assert_same(superhedge.load_case(case, {"book": pd.DataFrame(deals)}), wanted)
    quoted = superhedge.quote(case | {"book": pd.DataFrame(deals)})
    assert quoted.fair == superhedge.price(wanted).price


@pytest.mark.slow
def test_a_deal_is_quoted_against_orders_that_were_never_saved():
    case = terms(chain=pd.read_csv(CHAIN))
    row = superhedge.quote(case, book=superhedge.trades(case, certify=False)).summary()
    assert row["bid"] > row["fair"] > row["bid_alone"]


@pytest.mark.slow
def test_calibrate_takes_shares_and_tenors(cli, tmp_path):
    option = {"type": "down-and-in put", "strike": "100%", "barrier": "85%", "maturity": "6m"}
    path = samples.written(tmp_path, {"option": option}, "terms.toml")
    assert cli("calibrate", CHAIN, "--terms", path, "--write", "case.toml").code == 0
    written = tomllib.loads((tmp_path / "case.toml").read_text())
    assert written["option"]["maturity"] == datetime.date(2026, 7, 2)
    assert written["option"]["barrier"] == pytest.approx(0.85 * written["market"]["spot"])
    direct = superhedge.load_case(path, {"chain.file": CHAIN})
    assert superhedge.load_case(tmp_path / "case.toml").tables.option == direct.tables.option
    assert superhedge.calibrate(CHAIN, horizon="6m").horizon == 181 / 365


@pytest.mark.parametrize("book", ["deals.csv", [{"type": "call", "strike": 1, "quantity": 1}]])
def test_calibrate_says_what_to_do_with_a_book(tmp_path, book):
    path = samples.written(tmp_path, {"book": book})
    with pytest.raises(InputError, match=r"case.toml.*book: calibrate proposes for one deal"):
        superhedge.calibrate(CHAIN, terms=path)
