"""Run the commands and the Python of a page of the manual, in a new workspace."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import samples

import superhedge


def run_page(name, cli):
    """Runs each sh and python block in order, and returns what each command printed.

    A block that opens with the comment `# path/name.py` or `# path/name.toml` is written to that
    file. A command whose comment says "not tested" is left out.
    """
    superhedge.new(Path.cwd())
    text, printed, names = (samples.ROOT / "docs" / name).read_text(), [], {"__name__": "page"}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if file := re.match(r"# (\S+\.(?:py|toml))\n", block):
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(compile(block, name, "exec"), names)
        elif language == "sh":
            lines = block.replace("\\\n", " ").splitlines()
            printed += [_run(line, cli) for line in lines if line and "not tested" not in line]
    return printed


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
