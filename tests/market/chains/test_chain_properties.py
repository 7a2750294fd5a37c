"""One known chain, written in random layouts, gives the same quotes back or a message."""

import csv
import gzip
import io
import json
import random

import numpy as np
import pandas as pd
import pytest
from made_up_chain import SPOT, TODAY, market, unix

from superhedge import InputError, read_chain

CASES, LEAST_READ = 40, 0.85
NAMES = {
    "date": ["quote date", "date", "as of date", "snapshot"],
    "expiry": ["expiry", "expiration date", "exp date", "maturity"],
    "time": ["time to expiry", "tenor", "maturity", "expiry"],
    "strike": ["strike", "strike price", "exercise price"],
    "type": ["type", "option type", "call put"],
    "bid": ["bid", "bid price", "best bid"],
    "ask": ["ask", "ask price", "offer"],
    "iv": ["implied vol", "iv", "implied volatility"],
    "spot": ["spot", "underlying price"],
    "rate": ["rate", "risk free rate"],
    "symbol": ["symbol", "contract symbol"],
}
DATES = [
    *(f"{{:{form}}}".format for form in ("%Y-%m-%d", "%d-%b-%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d")),
    "{:%Y-%m-%dT00:00:00Z}".format,
    lambda day: day.toordinal() - 693_594,  # a spreadsheet's day number
    *(lambda day, hours=hours: 1000 * unix(day, hours) for hours in (0, 8, 20, -5.5, -8)),
]
UNITS = {  # what each is multiplied by
    "time": {"days": 365, "months": 12, "years": 1, "weeks": 365 / 7},
    "iv": {"": 1, "%": 100, "bp": 1e4},
    "rate": {"": 1, "%": 100, "bp": 1e4},
    "strike": {"": 1, "USD": 1, "%": 100 / SPOT},
    "price": {"": 1, "USD": 1, "cents": 100},
}
SMALL_RATE = 0.001


def spell(style, words, unit):
    words = words.split()
    suffix = [unit.replace("%", "pct")] * bool(unit)
    if style == "snake":
        return "_".join(words + suffix)
    if style == "camel":
        return words[0] + "".join(word.title() for word in words[1:] + suffix)
    if style == "dotted":
        return "data." + "_".join(words + suffix)
    if style == "bracketed":
        return f"[{'_'.join(words).upper()}]" + f" [{unit}]" * bool(unit)
    return " ".join(words).title() + f" ({unit})" * bool(unit)


def columns_of(pick, options, in_volatility):
    """Each column's words, unit and cells, and the title that holds the rest."""
    columns, title = [], []

    def add(name, cells, kind=None, unit=None, side=""):
        unit = pick(list(UNITS[kind])) if kind and unit is None else unit or ""
        cells = [round(x * UNITS[kind][unit], 10) for x in cells] if kind else cells
        columns.append((side + names[name], unit, cells))

    names = {name: pick(spellings) for name, spellings in NAMES.items()}
    is_wide = not in_volatility and pick([False, True])
    rows = [o for o in options if o["type"] == "call"] if is_wide else options
    form, money = pick(DATES), pick(list(UNITS["price"]))
    if pick([True, True, False]):
        add("date", [pick(DATES[:-2])(TODAY)] * len(rows))  # not a local midnight
    else:
        title.append([f"As of {TODAY}"])
    if not (is_wide or in_volatility) and pick([True, False, False]):
        add("symbol", [o["occ"] for o in rows])
    else:
        if pick([True, False]):
            add("expiry", [form(o["expiry"]) for o in rows])
        else:
            add("time", [o["years"] for o in rows], "time")
        add("strike", [o["strike"] for o in rows], "strike")
        if not (is_wide or in_volatility):
            add("type", [o[key] for key in [pick(["type", "cp"])] for o in rows])
    if in_volatility:
        add("iv", [o["iv"] for o in rows], "iv")
    for side in () if in_volatility else ("call", "put") if is_wide else ("",):
        for name in ("bid", "ask"):
            cells = [o[name] for o in options if side in (o["type"], "")]
            add(name, cells, "price", money, f"{side} ".lstrip())
    add("spot", [SPOT] * len(rows))
    add("rate", [SMALL_RATE] * len(rows), "rate")
    columns += [(name, "", list(range(len(rows)))) for name in ("bid size", "volume")]
    return columns, title


def write(generator, folder, options, in_volatility):
    pick = generator.choice
    columns, title = columns_of(pick, options, in_volatility)
    generator.shuffle(columns)
    style = pick(["title", "snake", "camel", "dotted", "bracketed"])
    kind = pick(["csv", "csv.gz"] + ["json", "jsonl", "parquet"] * (not title))
    has_row = kind.startswith("csv") and pick([True, False, False])
    header = [spell(style, words, "" if has_row else unit) for words, unit, _ in columns]
    rows = [list(row) for row in zip(*(cells for *_, cells in columns), strict=True)]
    generator.shuffle(rows)
    path, records = folder / f"chain.{kind}", [dict(zip(header, x, strict=True)) for x in rows]
    if kind == "parquet":
        pytest.importorskip("pyarrow")
        pd.DataFrame(records).to_parquet(path)
    elif kind.startswith("json"):
        documents = records if kind == "jsonl" else [{"result": {"rows": records}}]
        path.write_text("\n".join(map(json.dumps, documents)))
    else:
        units = [[unit for _, unit, _ in columns]] * has_row
        total = [99 if words in ("bid size", "volume") else "" for words, *_ in columns]
        total[total.index("")] = "Total"
        text = io.StringIO()
        lines = [*title, header, *units, *rows, *[total] * pick([0, 1])]
        csv.writer(text, delimiter=pick(",;\t")).writerows(lines)
        data = text.getvalue().encode()
        path.write_bytes(gzip.compress(data) if kind.endswith("gz") else data)
    return path


@pytest.mark.parametrize("in_volatility", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_same_quotes_or_a_message(tmp_path, seed, in_volatility):
    generator, refusals = random.Random(seed), []
    options = market(["call"]) if in_volatility else market()
    names = ["years", "strike", *(["iv", "iv"] if in_volatility else ["bid", "ask"])]
    expected = [[*(o[name] for name in names), SMALL_RATE] for o in options]
    for _ in range(CASES):
        path = write(generator, tmp_path, options, in_volatility)
        try:
            chain = read_chain(path)
        except InputError as error:
            assert path.name in str(error)
            refusals.append(str(error))
            continue
        found = chain.quotes[["maturity", "strike", "bid", "ask", "rate"]]
        np.testing.assert_allclose(found, expected, 1e-8, err_msg=str(chain.columns))
        assert (chain.date, chain.spot, chain.in_volatility) == (TODAY, SPOT, in_volatility)
        assert in_volatility or chain.quotes["type"].tolist() == [o["type"] for o in options]
    assert len(refusals) <= (1 - LEAST_READ) * CASES, refusals
