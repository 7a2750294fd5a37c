"""What the commands share: common flags, JSON output, and errors as exit codes."""

import atexit
import contextlib
import gc
import json
import logging
import math
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from superhedge.errors import InputError, SolverError, SuperhedgeError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done, or the hedge holds; 1 the hedge fails, or a limit came first; "
    "2 bad input; 3 no hedge exists; 4 a solver is missing, unlicensed or failed.",
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file (TOML).")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key; the value as in TOML."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
RunFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run folder. [default: a new one in runs/out]"),
]
MasterName = Annotated[
    str | None, typer.Option(metavar="socp|lmi|FILE.py", help="The master model. [default: socp]")
]
ViolationName = Annotated[
    str | None,
    typer.Option(metavar="nsdp|nlp|FILE.py", help="The violation model. [default: nsdp]"),
]


def _show_version(asked: bool) -> None:
    if asked:
        import superhedge

        print(f"superhedge {superhedge.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Robust static hedging of barrier options."""


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from superhedge.cases.origin import parse_setting

    return dict(map(parse_setting, settings or ()))


def heston_setting(text: str) -> tuple[str, float]:
    key, _, number = text.partition("=")
    try:
        return key.strip().removeprefix("heston."), float(number)
    except ValueError:
        raise InputError(f"--heston {text}: write key=number, such as sigma=0.5") from None


def quiet_output() -> contextlib.AbstractContextManager[Any]:
    """Send what a user's model file prints to standard error, away from the results."""
    return contextlib.redirect_stdout(sys.stderr)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(warnings: Any) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def print_json(data: Any) -> None:
    print(json.dumps(_finite(data), indent=2, allow_nan=False, default=str))


def _finite(data: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(data, dict):
        return {key: _finite(item) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(item) for item in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def main() -> None:
    # Imports and model building make many objects and little garbage.
    gc.set_threshold(200_000, 20, 20)
    # Our matrices are small, and BLAS threads that spin idle take cores from the pricer.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it reads every package's metadata
    atexit.register(gc.freeze)  # or else the last collection walks every module
    logging.getLogger("superhedge").handlers = [logging.StreamHandler(sys.stderr)]
    try:
        app(prog_name="superhedge")
    except SuperhedgeError as error:
        failed = isinstance(error, SolverError)
        say(f"Error: {error}")
        if "--json" in sys.argv:
            print_json({"status": "solver_error" if failed else "bad_input", "message": str(error)})
        sys.exit(4 if failed else 2)
