"""An experiment whose cases are the rows of a table, and the cells that it shares with a book."""

import datetime
import json

import pandas as pd
import pytest
import samples

import superhedge
from superhedge.cases.deals.blotter import read_blotter
from superhedge.experiments import variants
from superhedge.experiments.design import read_design
from superhedge.files import TableOptions

ROWS = [
    {"name": "a", "option.barrier": [85, 115], "hedge.cash": True, "market.rate": 0.025},
    {"name": "b", "option.barrier": [80.5, 120], "hedge.cash": False, "market.rate": None},
]


def experiment(folder, table, text="", name="cases.csv"):
    samples.written(folder, samples.small())
    if table is not None:
        (folder / name).write_text(table, encoding="utf-8")
    (folder / "sweep.toml").write_text(f'base = "case.toml"\ncases = "{name}"\n{text}')
    return folder / "sweep.toml"


def test_cells_mean_what_their_keys_take(tmp_path):
    table = (
        "Option cases for Monday\n"
        "Name;Option Barrier;option.maturity;market.date;market.rate;hedge.cash;solve.rank;"
        "uncertainty.v;solve.master;hedge.exit_spread;parameters.tail;Note\n"
        "-;-;-;-;-;-;-;-;-;-;-;-\n"
        "near;115,5;6m;14.12.2026;3,5%;yes;2;[0.01, 0.1];lmi;TRUE;0,25;first\n"
        ";120%;18.06.2027;;n/a;;;;;{absolute = 0.1};;\n"
    )
    assert read_design(experiment(tmp_path, table)).cases == {
        "near": {
            "option.barrier": 115.5,
            "option.maturity": "6m",
            "market.date": datetime.date(2026, 12, 14),
            "market.rate": 0.035,
            "hedge.cash": True,
            "solve.rank": 2,
            "uncertainty.v": [0.01, 0.1],
            "solve.master": "lmi",
            "hedge.exit_spread": True,
            "parameters.tail": 0.25,
        },
        "row 2": {
            "option.barrier": "120%",
            "option.maturity": datetime.date(2027, 6, 18),
            "hedge.exit_spread": {"absolute": 0.1},
        },
    }


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "json", "jsonl"])
def test_every_format_gives_the_same_cases(tmp_path, kind):
    frame, path = pd.DataFrame(ROWS), tmp_path / f"cases.{kind}"
    if kind.startswith("json"):
        frame.to_json(path, orient="records", lines=kind == "jsonl")
    else:
        getattr(frame, "to_excel" if kind == "xlsx" else f"to_{kind}")(path, index=False)
    expected = {
        row["name"]: {key: x for key, x in row.items() if "." in key and x is not None}
        for row in ROWS
    }
    assert read_design(experiment(tmp_path, None, name=path.name)).cases == expected


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("option.strike\n100\nabout 5\n", "", "cases.csv, line 3, column 'option.strike': 'about"),
        ("name,option.barier\na,1\n", "", "column 'option.barier': .* name it `option.barrier`"),
        ("option.strike,barrier\n1,2\n", "", "column 'barrier': .* name it `option.barrier`"),
        ("name,strike\na,1\n", "", "found no header row with keys of a case"),
        ("option.strike,Option Strike\n1,2\n", "", "column 1 sets option.strike too"),
        ("name,option.strike\na,1\na,2\n", "", "line 3, column 'name': 'a' is the name on line 2"),
        ("name,option.strike\na,1\nTotal,1\n", "", "line 3: looks like a total"),
        ("hedge.cash\nmaybe\n", "", "line 2, column 'hedge.cash': 'maybe' is neither"),
        ("market.spot\n105%\n", "", "line 2, column 'market.spot': '105%' is a share"),
        ("uncertainty.v\n[0.1 0.2]\n", "", "line 2, column 'uncertainty.v': .* not written as"),
        ("option.strike\n", "", "has no case"),
        ("name;trade.units\na;1.250\n", "", r"under \[files\] in the experiment file"),
        ("heston.rho\n2\n", "", "no case is valid.*cases.csv, line 2, column 'heston.rho'"),
        ("heston.v\n0.1\n", "[grid]\nheston.v = [0.2]", "line 2, column 'heston.v': the grid"),
        ("heston.v\n" + "0.1\n" * 10_001, "", "has 10,001 cases; the limit is 10,000"),
        ("heston.v\n" + "0.1\n" * 5001, "[grid]\nsolve.rank = [1, 2]", "makes 10,002 cases"),
        (None, "", "sweep.toml, line 2: cases: .* is no file"),
    ],
    ids=lambda given: str(given)[:24],
)
def test_a_fault_says_where_it_is(tmp_path, table, text, words):
    with pytest.raises(superhedge.InputError, match=words):
        superhedge.run(experiment(tmp_path, table, text), out=tmp_path / "out")


def test_the_experiment_file_settles_a_convention(tmp_path):
    path = experiment(tmp_path, "name;trade.units\na;1.250\n", '[files]\ndecimal = ","')
    assert read_design(path).cases == {"a": {"trade.units": 1250}}


def test_a_blank_cell_leaves_a_key_to_the_set_and_the_base(tmp_path):
    table = "option.strike,heston.v\n105%,\n,0.05\n"
    design = read_design(experiment(tmp_path, table, "[set]\nheston.v = 0.06"))
    tables = [variants.load(design, point).tables for point in variants.expand(design)]
    assert [(x.option.strike, x.heston.v) for x in tables] == [(105, 0.06), (100, 0.05)]


@pytest.mark.slow
def test_rows_meet_a_grid_and_are_kept_when_they_move(tmp_path):
    header, rows = "name,option.strike,heston.rho\n", ["Zoë/K 105%,105%,\n", ",102,\n", "bad,,7\n"]
    grid = '[grid]\nsolve.master = ["socp", "lmi"]'

    def run(rows):
        path = experiment(tmp_path, header + "".join(rows), grid)
        return superhedge.run(path, out=tmp_path / "out", workers=1)

    done = run(rows)
    assert done.table["case"].tolist() == ["Zoë/K 105%"] * 2 + ["row 2"] * 2 + ["bad"] * 2
    for at, strike in ((0, 105), (2, 102)):
        alone = superhedge.solve(samples.small(option={"strike": strike}))
        assert done.table["cost"][at : at + 2].tolist() == pytest.approx([alone.cost] * 2, abs=1e-3)
    assert "cases.csv, line 4, column 'heston.rho'" in done.table["message"][4]
    assert "plot-3-profile" in done.figures
    assert done.table["folder"][0].startswith("cases/Zo__K 105_-")
    assert run([rows[1], rows[0]]).kept == 4


def test_a_book_passes_over_a_total_and_a_row_of_dashes(tmp_path):
    (tmp_path / "deals.csv").write_text(
        "name,type,strike,maturity,quantity\n,,-,,-\nTotal,put,90,0.5,3\nTotal,,90,,3\n"
    )
    deals, places, warnings = read_blotter(tmp_path / "deals.csv", TableOptions())
    assert deals == [{"name": "Total", "type": "put", "strike": 90, "maturity": 0.5, "quantity": 3}]
    assert places[0].endswith("line 3")
    assert "line 2 has only dashes" in warnings[0]
    assert "line 4 is a total" in warnings[1]


def test_a_book_in_json_keeps_its_lists_and_steps(tmp_path):
    common = {"strike": 100, "maturity": 1, "quantity": 1}
    deals = [
        common | {"type": "double-out call", "barrier": [85, 115], "window": [0, 0.5]},
        common | {"type": "up-and-out call", "barrier": {"0.5": 120, "1": 125}},
    ]
    (tmp_path / "deals.json").write_text(json.dumps({"deals": deals}))
    assert read_blotter(tmp_path / "deals.json", TableOptions())[0] == deals
