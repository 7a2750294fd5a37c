"""The `superhedge` command. Each command imports its work when it runs, so that help is quick."""

from superhedge.cli import solve
from superhedge.cli.app import main

__all__ = ["main", "solve"]
