"""The manual's links, source paths and calls are right, and its tutorials print what they show."""

import ast
import inspect
import re
from pathlib import Path

import pages
import pytest
import samples

import superhedge
from superhedge import modeling, pricing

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


def calls(text):
    """Each call of a public name, in a Python block or between backticks, with what it calls."""
    public = {
        prefix + name: getattr(module, name)
        for module in (superhedge, modeling, pricing)
        for prefix in ("", module.__name__ + ".")
        for name in module.__all__
    }
    sources = [block for language, block in pages.BLOCK.findall(text) if language == "python"]
    for span in re.findall(r"`([^`]+)`", pages.BLOCK.sub("", text)):
        if any(name in public for name in re.findall(r"([\w.]+)\(", span)):
            before, _, after = span.partition("*,")
            call = before + after.replace("=None", "=")
            sources.append(re.sub(r"=(?=[,)])", "=...", call))  # `out=` only names a keyword
    for source in sources:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call):
                name = ast.unparse(node.func)
                assert name in public or not re.fullmatch(r"superhedge\.\w+", name), name
                if name in public:
                    yield node, public[name]


def wrong_calls(text):
    def fits(call, function):
        signature = inspect.signature(function)
        keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg}
        try:
            signature.bind(*call.args, **keywords)
        except TypeError:
            return False
        # `name=None` is how a signature is written, so without a `*` it says "also by position".
        return not any(
            ast.unparse(keyword.value) == "None"
            and keyword.arg in signature.parameters
            and signature.parameters[keyword.arg].kind is inspect.Parameter.KEYWORD_ONLY
            for keyword in call.keywords
        )

    return [ast.unparse(call) for call, function in calls(text) if not fits(call, function)]


@every_page
def test_calls_fit_the_real_signatures(page):
    assert wrong_calls(page.read_text()) == []


@pytest.mark.parametrize(
    "call",
    ["price(case, overrides)", "price(case, overrides=None)", "solve(case, mastr=)", "verify()"],
)
def test_a_wrong_call_is_noticed(call):
    assert wrong_calls(f"Call `superhedge.{call}`.")


def test_the_index_lists_every_page():
    listed = {link.partition("#")[0] for link in links(DOCS / "README.md")}
    assert {page.name for page in PAGES} - listed == {"README.md"}


PRINTED = ["Cost  1,234.567 in 8 rounds\nSlack  -0.25% at t 0.5\n"]


@pytest.mark.parametrize(
    ("line", "sentence", "untrue"),
    [
        ("Cost 1,234.6 in 8 rounds", "It costs 1,235, and is 0.25% short.", []),
        ("Slack ... at t 0.5", "Try `gap = 0.02` on 3 deals.", []),
        ("Cost 1,240 in 8 rounds", "", ["Cost 1,240 in 8 rounds"]),
        ("Cost 1,235 in 9 rounds", "", ["Cost 1,235 in 9 rounds"]),
        ("Slack 0.25% ...", "", ["Slack 0.25% ..."]),
        ("Price 1,235 ...", "It costs 1,300, or 5% more.", ["Price 1,235 ...", "1,300", "5"]),
    ],
)
def test_an_untrue_figure_is_noticed(line, sentence, untrue):
    page = f"```sh\nsuperhedge solve\n```\n```text\n{line}\n```\n{sentence}"
    assert pages.untrue_figures(page, PRINTED) == untrue


def follow(tutorial, cli):
    """Run a tutorial and check its figures. Returns what each command showed on the terminal."""
    shown = []

    def watched(*arguments):
        ran = cli(*arguments)
        shown.append(ran.err + ran.out)
        return ran

    pages.run_page(tutorial, watched)
    assert pages.untrue_figures((DOCS / tutorial).read_text(), shown) == []
    return shown


@pytest.mark.slow
def test_the_modellers_tutorial_runs(cli):
    pytest.importorskip("scs")
    *_, swept, socp, lmi = follow("tutorial-modeller.md", cli)
    assert "8 optimal" in swept
    assert all("-5.000000" in shown and "Warning" not in shown for shown in (socp, lmi))
    unbuffered = cli(
        "verify", "data/small.toml", "runs/out/limited", "--master", "models/buffer.py"
    )
    assert unbuffered.code == 1 and "`buffer`" in unbuffered.out


@pytest.mark.slow
def test_the_quants_tutorial_runs(cli):
    follow("tutorial-quant.md", cli)
    assert Path("fit.png").exists()
