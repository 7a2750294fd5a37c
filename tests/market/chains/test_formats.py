"""One made-up chain, in every container, gives the same quotes."""

import datetime
import json
import math
import zipfile
from statistics import NormalDist

import pandas as pd
import pytest

import superhedge
from superhedge.errors import InputError
from superhedge.market.history.reader import read_history

TODAY, SPOT = datetime.date(2026, 6, 5), 5000.0
TERMS = ["expiry", "type", "strike"]


def quote(expiry, kind, strike):
    spread = 0.2 * math.sqrt((datetime.date.fromisoformat(expiry) - TODAY).days / 365)
    high, cdf = math.log(SPOT / strike) / spread + spread / 2, NormalDist().cdf
    price = SPOT * cdf(high) - strike * cdf(high - spread) - (kind == "put") * (SPOT - strike)
    return expiry, kind, strike, round(price - 0.25, 2), round(price + 0.25, 2)


QUOTES = pd.DataFrame(
    [
        quote(expiry, kind, float(strike))
        for expiry in ("2026-07-17", "2026-12-18")
        for kind in ("call", "put")
        for strike in range(4600, 5500, 200)
    ],
    columns=[*TERMS, "bid", "ask"],
)
FULL = QUOTES.assign(expiry=pd.to_datetime(QUOTES["expiry"]), date=str(TODAY), spot=SPOT)


def symbol(row):
    return f"IDX{row.expiry[2:].replace('-', '')}{row.type[0].upper()}{row.strike * 1000:08.0f}"


def nested(frame, *levels):
    """Objects keyed by these columns in turn, round lists of the other columns."""
    if not levels:
        return frame.to_dict("records")
    parts = frame.groupby(levels[0])
    return {str(key): nested(x.drop(columns=levels[0]), *levels[1:]) for key, x in parts}


BY_SYMBOL = {symbol(row): {"bid": row.bid, "ask": row.ask} for row in QUOTES.itertuples()}
TREES = {
    "symbols": [{"option": name, **prices} for name, prices in BY_SYMBOL.items()],
    "keyed by symbol": BY_SYMBOL,
    "keyed by expiry and type": nested(QUOTES, "expiry", "type"),
    "keyed down to the strike": nested(QUOTES, "type", "expiry", "strike"),
    "a list of expiries": [
        {"expirationDate": expiry, "calls": sides["call"], "puts": sides["put"]}
        for expiry, sides in nested(QUOTES, "expiry", "type").items()
    ],
    "both sides in a record": [
        {"expiry": expiry, "strikePrice": float(strike), "CE": x["call"][0], "PE": x["put"][0]}
        for expiry, strikes in nested(QUOTES, "expiry", "strike", "type").items()
        for strike, x in strikes.items()
    ],
    "by column": QUOTES.to_dict("list"),
}


def check(chain):
    found = chain.quotes.assign(expiry=chain.quotes["expiry"].map(str))[list(QUOTES)]
    assert found.to_numpy().tolist() == QUOTES.to_numpy().tolist()
    assert (chain.date, chain.spot) == (TODAY, SPOT)


@pytest.mark.parametrize("name", TREES)
def test_json_at_any_depth(tmp_path, name):
    data = {"symbol": "IDX", "current_price": SPOT, "bid": 4999, "ask": 5001, "chain": TREES[name]}
    (tmp_path / "a").write_text(json.dumps({"quote_date": str(TODAY), "result": [data]}))
    check(superhedge.read_chain(tmp_path / "a"))


@pytest.mark.filterwarnings("ignore:The default.*epoch")
@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
def test_json_of_pandas(tmp_path, orient):
    frame = FULL.set_axis(range(3, 43, 2))
    lines = orient == "lines"
    frame.to_json(tmp_path / "a.gz", orient="records" if lines else orient, lines=lines)
    check(superhedge.read_chain(tmp_path / "a.gz"))


def test_parquet_alone_and_in_a_zip(tmp_path):
    FULL.set_index(TERMS).to_parquet(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "b", "w") as archive:
        archive.write(tmp_path / "a", "chain")
    check(superhedge.read_chain(tmp_path / "a"))
    check(superhedge.read_chain(tmp_path / "b"))


def test_data_frames():
    sides = {kind: rows.drop(columns="type") for kind, rows in FULL.groupby("type")}
    wide = FULL.set_index(["date", "spot", *TERMS]).unstack("type")
    for frame in (FULL, FULL.set_index(TERMS), pd.concat(sides), wide):
        check(superhedge.read_chain(frame))
    wrong = FULL.assign(bid=FULL["bid"].astype(object).where(FULL.index != 7, "soon"))
    with pytest.raises(InputError, match="the DataFrame, row 7, column 'bid': 'soon' is not"):
        superhedge.read_chain(wrong)


def test_calibration_takes_a_data_frame_but_no_case_can_name_it(tmp_path):
    found = superhedge.calibrate(FULL)
    check(found.chain)
    with pytest.raises(InputError, match="save the DataFrame"):
        found.write_case(tmp_path / "case.toml")


def test_day_numbers(tmp_path):
    days = (FULL["expiry"] - pd.Timestamp("1899-12-30")).dt.days
    FULL.assign(expiry=days, date=46178).to_csv(tmp_path / "a", index=False)
    check(superhedge.read_chain(tmp_path / "a"))


def test_a_folder_of_days_in_several_formats(tmp_path):
    FULL.assign(date="2026-06-03").to_parquet(tmp_path / "a.parquet")
    FULL.assign(date="2026-06-04").to_json(tmp_path / "b.json", date_format="iso")
    FULL.to_csv(tmp_path / "c.zip", index=False)
    history = read_history(tmp_path)
    assert [day.day for day in history.dates] == [3, 4, 5]
    assert len(history.chain(TODAY).quotes) == len(QUOTES)
