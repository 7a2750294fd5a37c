"""The `superhedge` command. Each command imports its work when it runs, so that help is quick."""

import importlib

from superhedge.cli.app import main

_COMMANDS = (
    *("new", "solve", "verify", "price", "simulate", "report"),
    *("desk.chain", "desk.calibrate", "desk.quote", "desk.trades", "desk.mark", "desk.backtest"),
    *("run", "export", "solvers"),
)
for _name in _COMMANDS:  # in the order of --help
    importlib.import_module(f"{__name__}.{_name}")

__all__ = ["main"]
