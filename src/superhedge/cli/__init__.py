"""The `superhedge` command. Each command imports its work when it runs, so that help is quick."""

import importlib

from superhedge.cli.app import main

for _name in ("solve", "verify", "price", "simulate", "report"):  # in the order of --help
    importlib.import_module(f"{__name__}.{_name}")

__all__ = ["main"]
