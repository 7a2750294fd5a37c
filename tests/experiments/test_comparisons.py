"""What a comparison says of each solver, its plots, and how results show in a notebook."""

import numpy as np
import pytest
import samples

import superhedge
from superhedge.experiments.comparison import ratios
from superhedge.files import to_toml


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    samples.written(folder, samples.small())
    grid = {"option.strike": [100, 105], "solve.cuts": ["worst", "all"], "solve.ipopt.tol": [1e-6]}
    (folder / "sweep.toml").write_text(to_toml({"base": "case.toml", "grid": grid}))
    return superhedge.run(folder / "sweep.toml", out=folder / "out", workers=1)


def test_the_table_and_the_page_say_what_the_solver_was_given(compared):
    table, page = compared.table, (compared.folder / "report.html").read_text()
    assert set(table["given"]) == {"whole"} and set(table["variables"]) == {6}
    assert (table["rows"] > 30).all() and table["tolerances"].str.contains("tol_feas 1e-10").all()
    assert (table["cpu_seconds"] > table["master_cpu_seconds"]).all() and not table["warm"].any()
    assert all(text in page for text in ("whole", "tol_feas 1e-10", "CPU s", "wall s"))
    assert page.count("<img") == len(compared.figures) == 3


def test_the_overlay_has_each_methods_rounds(compared):
    lines = compared.figures["plot-2-convergence"].axes[2].lines
    last = compared.table[compared.table["option.strike"] == 105]
    assert [len(line.get_xdata()) for line in lines] == last["rounds"].tolist()
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx(last["cost"].tolist())


def test_performance_ratios_are_dolan_and_mores():
    def row(seconds, status="optimal"):
        return {"seconds": seconds, "status": status}

    table = {
        "one": {"a": row(2), "b": row(6)},
        "two": {"a": row(1, "time_limit"), "b": row(4)},
        "none": {"a": row(1, "solver_error"), "b": row(1, "solver_error")},
    }
    assert ratios(table, "seconds") == {"a": [1, np.inf], "b": [3, 1]}


def test_results_show_a_short_summary(compared):
    result = superhedge.solve(samples.small())
    shown = {
        "3.012": result,
        "holds": superhedge.verify(samples.small(), result, effort=1),
        "kappa": superhedge.calibrate(samples.ROOT / "data/example-chain.csv"),
        "4 optimal": compared,
    }
    for sign, one in shown.items():
        for text in (repr(one), one._repr_html_()):
            assert sign in text and len(text) < 900 and "array" not in text


def test_every_experiment_of_the_study_is_valid():
    from superhedge.experiments import variants
    from superhedge.experiments.design import read_design

    sizes = set()
    for path in (samples.ROOT / "runs/study").glob("*.toml"):
        design = read_design(path)
        sizes |= {len(variants.load(design, x).instruments) for x in variants.expand(design)}
    assert sizes == {7, 14, 28, 56}


@pytest.mark.slow
def test_nsdp_and_ipopt_find_the_same_hedge(tmp_path):
    superhedge.run(samples.ROOT / "runs/nsdp.toml", out=tmp_path, workers=1)
    ipopt, nsdp = map(superhedge.load_run, sorted((tmp_path / "cases").glob("*-on-the-*")))
    assert (ipopt.status, nsdp.status) == ("optimal", "optimal")
    assert nsdp.cost == pytest.approx(ipopt.cost, abs=1e-5 * ipopt.case.tables.market.spot)
    assert nsdp.search["ipopt_failures"] < nsdp.search["ipopt_solves"] / 2
    assert nsdp.search["ipopt_iterations"] != ipopt.search["ipopt_iterations"]
