"""`superhedge new`."""

from pathlib import Path
from typing import Annotated

from superhedge.cli.app import app, argument, example


@app.command(epilog=example("superhedge new desk"))
def new(
    folder: Annotated[Path, argument("DIR", "The folder to make. It must be new or empty.")],
) -> None:
    """Make a workspace, a folder of examples to run and edit.

    It holds the Pyomo models in models/, solver settings in solvers/, cases and quotes in data/,
    and experiments in runs/. The examples in the other commands' help run inside it.
    """
    from superhedge.cases import workspace

    made = workspace.new(folder)
    print(f"Made {made}. Try:\n  cd {folder}\n  superhedge solve data/example.toml")
