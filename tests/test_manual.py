"""The manual's links and source paths are right, and its tutorials run."""

import re
from pathlib import Path

import pages
import pytest
import samples

DOCS = samples.ROOT / "docs"
SOURCE = samples.ROOT / "src" / "superhedge"
PAGES = [samples.ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
every_page = pytest.mark.parametrize(
    "page", PAGES, ids=[page.relative_to(samples.ROOT).as_posix() for page in PAGES]
)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def links(page):
    found = re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page))
    return [link for link in found if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_resolve(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


@every_page
def test_cited_paths_exist(page):
    """Any path with a folder and a source suffix, and any other that starts in a known folder."""
    text = page.read_text()
    folders = {path.name for path in SOURCE.iterdir() if path.is_dir()}
    folders |= {"src", "tests", "benchmarks", "docs", "data", ".ci"}
    written_by_the_reader = set(re.findall(r"^# (\S+)$", text, re.MULTILINE))
    cited = {
        path
        for path in re.findall(r"(?<=[`\s\"])[\w.-]+/(?:[\w./-]*[\w/])?", text)
        if path.split("/")[0] in folders or path.endswith((".py", ".toml"))
        if not path.startswith(("..", "runs/out/")) and not re.search(r"\b(RUN|CASE)\b", path)
    }
    missing = [
        path
        for path in sorted(cited - written_by_the_reader)
        if not (samples.ROOT / path).exists() and not (SOURCE / path).exists()
    ]
    assert missing == []


def test_the_index_lists_every_page():
    listed = {link.partition("#")[0] for link in links(DOCS / "README.md")}
    assert {page.name for page in PAGES} - listed == {"README.md"}


@pytest.mark.slow
def test_the_modellers_tutorial_runs(cli):
    pytest.importorskip("scs")
    plain, limited, verified, _, buffered, compared, swept = pages.run_page(
        "tutorial-modeller.md", cli
    )
    assert "3.0523" in buffered and "; certified" in buffered
    unbuffered = cli(
        "verify", "data/small.toml", "runs/out/limited", "--master", "models/buffer.py"
    )
    assert unbuffered.code == 1 and "`buffer`" in unbuffered.out
    assert "3.012" in plain and "3.323" in limited and "holds" in verified
    assert "4 optimal" in compared and "8 optimal" in swept


@pytest.mark.slow
def test_the_quants_tutorial_runs(cli):
    def with_one_deal(*arguments):
        fewer = ["--set", "deal.every=1000"] if arguments[0] == "backtest" else []
        return cli(*arguments, *fewer)

    printed = pages.run_page("tutorial-quant.md", with_one_deal)
    chain, fit, orders, report, marked, unwound, tickets, backtest = printed
    assert "covers" in marked and "FALLS SHORT" not in marked and "Surplus" in unwound
    assert "10,000,000" in tickets and "; certified" in tickets
    assert "184" in chain and "0.111" in fit and "DEMO261218C00120000" in orders
    assert Path("fit.png").exists() and Path(report.strip()).exists()
    assert "1 of 1 deal was hedged" in backtest
