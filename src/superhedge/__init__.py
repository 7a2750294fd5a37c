"""Robust static hedging of barrier options, after Leibfritz and Maruhn (2005).

The names below are the public interface. Each loads on first use, so that importing is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from superhedge.errors import InputError, SolverError, SuperhedgeError

if TYPE_CHECKING:
    from superhedge.desk.backtesting import Backtest as Backtest
    from superhedge.desk.backtesting import backtest as backtest
    from superhedge.desk.trading import Trades as Trades
    from superhedge.desk.trading import trades as trades
    from superhedge.exchange.eigenvalue import LeastEigenvalue as LeastEigenvalue
    from superhedge.exchange.eigenvalue import minimise_eigenvalue as minimise_eigenvalue
    from superhedge.exchange.general import SemiInfinite as SemiInfinite
    from superhedge.exchange.general import solve_semi_infinite as solve_semi_infinite
    from superhedge.market.chain import Chain as Chain
    from superhedge.workflow.calibrating import Calibration as Calibration
    from superhedge.workflow.calibrating import calibrate as calibrate
    from superhedge.workflow.case import Case as Case
    from superhedge.workflow.case import load_case as load_case
    from superhedge.workflow.chains import read_chain as read_chain
    from superhedge.workflow.experimenting import Experiment as Experiment
    from superhedge.workflow.experimenting import run as run
    from superhedge.workflow.exporting import export as export
    from superhedge.workflow.orchestrator import solve as solve
    from superhedge.workflow.reporting import figures as figures
    from superhedge.workflow.reporting import report as report
    from superhedge.workflow.result import Result as Result
    from superhedge.workflow.robustness import robustness as robustness
    from superhedge.workflow.runfolder import load_run as load_run
    from superhedge.workflow.simulating import Simulation as Simulation
    from superhedge.workflow.simulating import simulate as simulate
    from superhedge.workflow.solverlist import solvers as solvers
    from superhedge.workflow.valuing import FairValue as FairValue
    from superhedge.workflow.valuing import price as price
    from superhedge.workflow.verifying import Verification as Verification
    from superhedge.workflow.verifying import verify as verify
    from superhedge.workflow.workspace import new as new

_HOMES = {
    "Case": "workflow.case",
    "load_case": "workflow.case",
    "Result": "workflow.result",
    "load_run": "workflow.runfolder",
    "solve": "workflow.orchestrator",
    "new": "workflow.workspace",
    "verify": "workflow.verifying",
    "Verification": "workflow.verifying",
    "price": "workflow.valuing",
    "FairValue": "workflow.valuing",
    "simulate": "workflow.simulating",
    "Simulation": "workflow.simulating",
    "report": "workflow.reporting",
    "figures": "workflow.reporting",
    "robustness": "workflow.robustness",
    "run": "workflow.experimenting",
    "Experiment": "workflow.experimenting",
    "export": "workflow.exporting",
    "solvers": "workflow.solverlist",
    "solve_semi_infinite": "exchange.general",
    "SemiInfinite": "exchange.general",
    "minimise_eigenvalue": "exchange.eigenvalue",
    "LeastEigenvalue": "exchange.eigenvalue",
    "read_chain": "workflow.chains",
    "Chain": "market.chain",
    "calibrate": "workflow.calibrating",
    "Calibration": "workflow.calibrating",
    "trades": "desk.trading",
    "Trades": "desk.trading",
    "backtest": "desk.backtesting",
    "Backtest": "desk.backtesting",
}
__all__ = ["InputError", "SolverError", "SuperhedgeError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
