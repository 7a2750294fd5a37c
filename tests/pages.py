"""Run a page of the manual in a new workspace, and compare its figures with what was printed."""

import html
import os
import re
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import samples

import superhedge

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w)")
TOLERANCE = 1e-3  # relative, beyond the rounding of a figure's last digit


def run_page(name, cli):
    """Runs each sh and python block in order, and returns what each command printed.

    A block that opens with the comment `# path/name.py` or `# path/name.toml` is written to that
    file. A command whose comment says "not tested" is left out.
    """
    superhedge.new(Path.cwd())
    text, printed, names = (samples.ROOT / "docs" / name).read_text(), [], {"__name__": "page"}
    for language, block in BLOCK.findall(text):
        if file := re.match(r"# (\S+\.(?:py|toml))\n", block):
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(compile(block, name, "exec"), names)
        elif language == "sh":
            printed += [_run(line, cli) for line in _commands(block)]
    return printed


def untrue_figures(text, printed):
    """What a page shows that its commands, which `printed` this, do not bear out.

    A line of a `text` block must be a line that the commands of its section printed; `...` stands
    for anything. In prose, a number with a decimal point, a comma or a percent sign must have been
    printed so far, or stand in a block or in a file that the page has named.
    """
    printed, known, untrue = iter(printed), [], []
    for section in re.split(r"^## .*", text, flags=re.MULTILINE):
        blocks, prose = BLOCK.findall(section), BLOCK.sub("", section)
        commands = [x for language, block in blocks if language == "sh" for x in _commands(block)]
        output = "\n".join(next(printed) for _ in commands)
        sources = [output, *map(_visible, re.findall(r"`(\S+\.(?:toml|html))`", prose))]
        for language, block in blocks:
            if language == "text":
                untrue += [x for x in block.splitlines() if x and not _was_printed(x, output)]
            else:
                sources.append(block)
        known += [x.lstrip("-") for x in NUMBER.findall("\n".join(sources))]
        prose = re.sub(r"`[^`]*`", "", prose)  # A setting to try is no result.
        for x in NUMBER.finditer(prose):
            is_figure = re.search("[.,]", x[1]) or prose.startswith("%", x.end())
            if is_figure and not any(_agrees(x[1].lstrip("-"), real) for real in known):
                untrue.append(x[1])
    return untrue


def _visible(path):
    """A file's text; of a web page, without markup and pictures."""
    text = Path(path).read_text(encoding="utf-8")
    return html.unescape(re.sub(r"(?s)<(svg|style|script)\b.*?</\1>|<[^>]*>", " ", text))


def _was_printed(line, output):
    parts = NUMBER.split(" ".join(line.split()))
    words = (re.escape(part).replace(re.escape("..."), ".*?") for part in parts[::2])
    pattern = re.compile(NUMBER.pattern.join(words))
    matches = (pattern.fullmatch(" ".join(real.split())) for real in output.splitlines())
    return any(all(map(_agrees, parts[1::2], match.groups())) for match in matches if match)


def _agrees(shown, real):
    shown, real = (Decimal(x.replace(",", "")) for x in (shown, real))
    rounding = 0.5 * 10.0 ** shown.as_tuple().exponent
    return abs(shown - real) <= rounding + TOLERANCE * abs(float(shown))


def _commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [line for line in lines if line and "not tested" not in line]


def _run(line, cli):
    program, *arguments = shlex.split(line, comments=True)
    if program == "superhedge":
        ran = cli(*arguments)
        assert ran.code == 0, f"{line}\n{ran.out}{ran.err}"
        return ran.out
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [program, *arguments], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout
