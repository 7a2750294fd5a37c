import dataclasses
import functools
import html
import itertools
import math
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import small, written

import superhedge
from superhedge.reports import plots
from superhedge.reports.findings import gather
from superhedge.reports.page import render
from superhedge.solving.run_folder import save

NAMES = ["cost", "payoff", "slack", "robustness", "pnl", "convergence"]
ATTACK = "<img src=x onerror=document.title=1><script>document.title=1</script>$\\x{&amp;"


@functools.cache
def plain():
    return gather(superhedge.solve(small()), None, 500, 0)


def changed(found, **fields):
    return dataclasses.replace(found, result=dataclasses.replace(found.result, **fields))


def words(found):
    """The page's text. Drawing is the slow part, so the figures are left out."""
    return html.unescape(re.sub("<[^>]*>", " ", render(found, {})))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """A run with markup in each text that a user controls, and code that must not run."""
    folder = tmp_path_factory.mktemp("report")
    witness = folder / "ran"
    touch = f"open({str(witness)!r}, 'w').close()\n"
    error = "import numpy\ndef error(t, p, options):\n    return 0.01 * numpy.eye(len(options))\n"
    (folder / "error.py").write_text(touch + error)
    case = small(uncertainty={"rho": [-0.5, -0.5]})
    case["model_error"] = {"function": "error.py"}
    calm = "@model.Constraint()\ndef calm(m):\n    return m.point['v'] <= 0.08\n"
    for role, edit in (("master", ""), ("violation", calm)):
        source = getattr(plain().result.case, role).source
        (folder / f"{role}.py").write_text(source + edit + touch)
    case["solve"] = {"master": "master.py", "violation": "violation.py"}
    result = superhedge.solve(written(folder, case))
    witness.unlink()
    hedge = result.columns["hedge"] | {"symbol": [ATTACK] * len(result.hedge)}
    result = dataclasses.replace(
        result,
        warnings=[ATTACK],
        choices=result.choices | {"case": ATTACK, "solver": ATTACK},
        columns=result.columns | {"hedge": hedge},
    )
    save(result, folder / "run")
    (folder / "run" / "report.html").write_text("an earlier page")
    return superhedge.report(folder / "run", paths=500)


def test_no_code_of_the_run_is_executed(page):
    assert page.name == "report.html"
    assert not (page.parents[1] / "ran").exists()
    assert "a report runs no code of the user" in page.read_text()
    assert "as judged by an edited violation model" in page.read_text()


def test_the_page_is_self_contained_and_user_text_is_escaped(page):
    text = page.read_text()
    assert len(re.findall('<img alt="[^"]+" src="data:', text)) == text.count("<img") == len(NAMES)
    assert not re.search(r"https?:|href=|url\(|<script|<link", text)
    assert text.count(html.escape(ATTACK)) >= 5


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_chromium_shows_every_figure_and_keeps_text_as_text(page, tmp_path):
    # The page allows no script, so one in a frame around it does the looking.
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{page.as_uri()}" onload="const page = this.contentDocument;'
        "document.body.textContent = ['drawn', [...page.images].filter(x => x.naturalWidth).length,"
        "'of', page.images.length, 'scripts', page.scripts.length, 'title', page.title,"
        "page.querySelector('.warning').innerText].join(' ')\"></iframe>"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    profile, frame = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()
    ran = subprocess.run(
        ["chromium", *flags.split(), *root, profile, frame],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (
        f"drawn 6 of 6 scripts 0 title Super-hedge of the up-and-out call ({ATTACK}) "
        f"Warning: {ATTACK}"
    ) in html.unescape(ran.stdout), ran.stderr


def test_the_page_gives_the_cost_over_fair_value():
    found = plain()
    text, extra = words(found), found.result.cost - found.fair.price
    assert "The hedge holds" in text and "NOT" not in text and "cheaper than" not in text
    assert re.search(rf"Price of protection\s+{extra:.4f}\s+{extra / found.fair.price:.1%}", text)
    assert len(re.findall("(long|short) call", text)) == np.count_nonzero(found.result.hedge.weight)


def test_figures_show_the_run_and_stay_out_of_pyplot():
    found = plain()
    drawn = superhedge.figures(found.result, paths=500)
    assert list(drawn) == NAMES
    assert all(isinstance(x, Figure) and x.canvas.manager is None for x in drawn.values())
    bars = [bar.get_width() for bar in drawn["cost"].axes[0].patches]
    assert bars == pytest.approx([found.fair.price, found.result.cost])
    hits = found.robustness.scenarios.query("event == 'hit'")
    dots = drawn["slack"].axes[0].collections[-1].get_offsets()
    assert np.array(dots) == pytest.approx(np.column_stack([hits["t"], hits["v"] ** 0.5]))


TYPES = list(itertools.product(("up", "down"), ("in", "out"), ("call", "put")))


@pytest.mark.parametrize(("row", "terms"), list(enumerate(TYPES)))
@pytest.mark.slow
def test_every_type_on_either_side_and_at_any_scale(row, terms):
    spot, side = (0.01, 100.0, 1e6)[row % 3], "sub" if row in (1, 2, 4, 7) else "super"
    up, kind = terms[0] == "up", terms[2]
    barrier, beyond = (1.2 * spot, "call") if up else (0.85 * spot, "put")
    rows = [(kind, 1, spot), (beyond, 1, barrier), (beyond, 0.5, barrier)]
    case = small(
        spot,
        option={"type": "{}-and-{} {}".format(*terms), "barrier": barrier},
        uncertainty={"v": [0.04, 0.04]} if row % 2 else {},
        hedge={
            "instruments": [{"type": x, "maturity": t, "strike": k} for x, t, k in rows],
            "cash": True,
            "side": side,
        },
    )
    found = gather(superhedge.solve(case), None, 200, 0)
    assert f"{side.capitalize()}-hedge of the {case['option']['type']}" in words(found)
    assert not re.search(r"\bnan\b", words(found))
    drawn = plots.draw(found)
    portfolio, option = (line.get_ydata() for line in drawn["payoff"].axes[0].lines[:2])
    assert (found.setting.side * (portfolio - option)).min() >= -found.tolerance
    assert len(drawn["slack"].axes) == (1 if row % 2 else 2)  # a line has no colour bar


@pytest.mark.parametrize(
    ("side", "warning"), [(1, "The hedge is cheaper than"), (-1, "The sub-hedge is dearer than")]
)
def test_the_wrong_side_of_fair_value_warns_beyond_its_error(side, warning):
    found = plain()
    setting = dataclasses.replace(found.setting, side=side)

    def text(beyond):
        price = found.result.safe_cost + side * beyond
        fair = dataclasses.replace(found.fair, price=price, error=0.01)
        return words(dataclasses.replace(found, fair=fair, setting=setting))

    assert warning in text(0.02)
    assert warning not in text(0.005) + text(-0.02)


def test_quotes_that_disagree_with_the_parameters_warn():
    case = small()
    for row, price in zip(case["hedge"]["instruments"], plain().result.hedge["price"], strict=True):
        row["bid"] = row["ask"] = price / 4
    assert "box is too narrow" in words(gather(superhedge.solve(case), None, 200, 0))


def test_a_stopped_run_is_not_called_a_hedge():
    result = superhedge.solve(small(solve={"max_iterations": 1, "initial_scenarios": [{"t": 0.9}]}))
    found = gather(result, None, 200, 0)
    text = words(found)
    assert "This portfolio is NOT a hedge" in text and "iteration_limit" in text
    assert "holds" not in text and "Price of protection" not in text
    assert "robustness" not in plots.draw(found)
    # As when an edited violation model overlooks the loss.
    assert "NOT a hedge" in words(changed(found, status="optimal"))


def test_many_instruments_and_no_multipliers():
    found = plain()
    hedge = {name: column * 100 for name, column in found.result.columns["hedge"].items()}
    hedge["weight"] = [1.0] * 500
    text = words(changed(found, columns=found.result.columns | {"hedge": hedge}))
    assert "All 500 trades" in text and text.count("long call") == 520
    dips = found.robustness.scenarios.assign(multiplier=math.nan)
    found = dataclasses.replace(
        found, robustness=dataclasses.replace(found.robustness, scenarios=dips)
    )
    assert np.isfinite(plots.slack(found).axes[0].collections[-1].get_sizes()).all()
    assert not re.search(r"\bnan\b", words(found))


def test_an_infeasible_run_gives_its_reason_and_out_needs_force(cli, tmp_path):
    result = superhedge.solve(small(hedge={"bounds": [0, 0.5]}), out="run")
    out = tmp_path / "page.html"
    out.write_text("mine")
    ran = cli("report", "run", "--out", out)
    assert (ran.code, out.read_text()) == (2, "mine") and "--force" in ran.err
    assert cli("report", "run", "--out", out, "--force").code == 0
    text = html.unescape(out.read_text())
    assert "No hedge exists" in text and result.message.rstrip(".") in text
    assert "Trades" not in text and "<img" not in text

    (tmp_path / "run" / "report.html").symlink_to(out)
    assert cli("report", "run").code == 2
    (tmp_path / "run" / "scenarios.csv").write_text("event\n")
    ran = cli("report", "run")
    assert ran.code == 2 and "scenarios.csv: damaged" in ran.err


def test_flags_reach_the_simulation(cli, tmp_path):
    superhedge.solve(small(), out="run")
    ran = cli("report", "run", "--heston", "sigma=0.7", "--paths", 300, "--seed", 5)
    text = (tmp_path / ran.out.strip()).read_text()
    assert "300 Heston paths (seed 5)" in text and "sigma 0.7" in text
    ran = cli("report", "run", "--heston", "sigma")
    assert ran.code == 2 and "key=number" in ran.err


def test_a_result_without_a_folder_needs_out():
    with pytest.raises(superhedge.InputError, match="give `out`"):
        superhedge.report(plain().result)
