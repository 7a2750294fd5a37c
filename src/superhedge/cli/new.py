"""`superhedge new`."""

from pathlib import Path
from typing import Annotated

from superhedge.cli.app import app, argument


@app.command()
def new(folder: Annotated[Path, argument("DIR", "A new folder.")]) -> None:
    """Make a workspace with models/, solvers/, data/ and runs/."""
    from superhedge.cases import workspace

    made = workspace.new(folder)
    print(f"Made {made}. Try:\n  cd {folder}\n  superhedge solve data/example.toml")
