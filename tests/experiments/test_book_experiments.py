"""Experiments and exports with a book as the case."""

import pandas as pd
import pytest
from made_up_books import BOOKS, book, deal

import superhedge

BASE = BOOKS / "two-barriers.toml"


def run(folder, text):
    (folder / "sweep.toml").write_text(f"base = {BASE.as_posix()!r}\n{text}")
    return superhedge.run(folder / "sweep.toml", out=folder / "out", workers=1)


@pytest.mark.slow
def test_a_sweep_moves_one_deals_barrier_under_both_masters(tmp_path):
    grid = 'verify = true\n[grid]\n"book.2.barrier" = [110, 115]\nsolve.master = ["socp", "lmi"]'
    done = run(tmp_path, grid)
    assert done.ok
    assert set(done.table["verified"]) == {"holds"}
    alone = superhedge.solve(BASE, overrides={"book.2.barrier": 115})
    costs = done.table.groupby("book.2.barrier")["cost"]
    assert costs.get_group(115).tolist() == pytest.approx([alone.cost] * 2, abs=1e-3)
    assert costs.min()[110] > alone.cost + 0.1
    assert "deal 2 barrier" in done.figures["plot-2-convergence"].get_suptitle()
    assert "book.2.barrier" in (done.folder / "report.html").read_text()
    assert run(tmp_path, grid).kept == 4


@pytest.mark.slow
def test_named_cases_show_the_base_value_of_a_deals_key(tmp_path):
    cases = "[cases.base]\n[cases.more]\nbook.1.quantity = 3\n[cases.hit]\nbook.2.barrier = 95"
    table = run(tmp_path, cases).table
    assert table["book.1.quantity"].tolist()[:2] == [1, 3]
    assert table["status"].tolist() == ["optimal", "optimal", "invalid"]
    assert "book.2.barrier" in table["message"][2]


def test_a_book_is_no_experiment():
    with pytest.raises(superhedge.InputError, match="this is a case file"):
        superhedge.run(BASE)


def test_an_export_says_which_barrier_sells_each_weight(tmp_path):
    case = book(deal("up-and-out call", 110, 50), deal("down-and-in put", 90, -20))
    done = superhedge.export(case, tmp_path / "out", initial=True)
    columns = pd.read_csv(tmp_path / "out/columns.csv", dtype=str, keep_default_na=False)
    weights = columns[columns["variable"].str.startswith("weight[")]
    assert weights["sold_at"].tolist() == superhedge.load_case(case).hedging().sold_at.tolist()
    assert any("multiply them by 50" in x for x in done.warnings)
    with pytest.raises(superhedge.InputError, match="only for one deal"):
        superhedge.export(case, tmp_path / "other", hedge="hedge.csv")
