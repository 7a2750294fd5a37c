"""Robust static hedging of barrier options, after Leibfritz and Maruhn (2005).

The names below are the public interface. Each loads on first use, so that importing is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from superhedge import registry
from superhedge.errors import InputError, SolverError, SuperhedgeError

if TYPE_CHECKING:
    from superhedge.analysis.export import export as export
    from superhedge.analysis.fair_value import FairValue as FairValue
    from superhedge.analysis.fair_value import price as price
    from superhedge.analysis.robustness import robustness as robustness
    from superhedge.analysis.simulation import Simulation as Simulation
    from superhedge.analysis.simulation import simulate as simulate
    from superhedge.analysis.verification import Verification as Verification
    from superhedge.analysis.verification import verify as verify
    from superhedge.cases.case import Case as Case
    from superhedge.cases.case import load_case as load_case
    from superhedge.cases.workspace import new as new
    from superhedge.desk.backtest.backtest import Backtest as Backtest
    from superhedge.desk.backtest.backtest import backtest as backtest
    from superhedge.desk.calibration import Calibration as Calibration
    from superhedge.desk.calibration import calibrate as calibrate
    from superhedge.desk.marking.mark import Mark as Mark
    from superhedge.desk.marking.mark import mark as mark
    from superhedge.desk.orders import Trades as Trades
    from superhedge.desk.orders import trades as trades
    from superhedge.desk.quoting.quote import quote as quote
    from superhedge.desk.quoting.result import Quote as Quote
    from superhedge.exchange.general.eigenvalue import LeastEigenvalue as LeastEigenvalue
    from superhedge.exchange.general.eigenvalue import minimise_eigenvalue as minimise_eigenvalue
    from superhedge.experiments.experiment import Experiment as Experiment
    from superhedge.experiments.experiment import run as run
    from superhedge.market.chain import Chain as Chain
    from superhedge.market.chains.chain_file import read_chain as read_chain
    from superhedge.reports.report import figures as figures
    from superhedge.reports.report import report as report
    from superhedge.solving.result import Result as Result
    from superhedge.solving.run_folder import load_run as load_run
    from superhedge.solving.semi_infinite import SemiInfinite as SemiInfinite
    from superhedge.solving.semi_infinite import solve_semi_infinite as solve_semi_infinite
    from superhedge.solving.solve import solve as solve
    from superhedge.solving.solver_list import solvers as solvers
    from superhedge.solving.violation_problem import ViolationProblem as ViolationProblem

_MODULES = {
    "analysis.export": "export",
    "analysis.fair_value": "FairValue price",
    "analysis.robustness": "robustness",
    "analysis.simulation": "Simulation simulate",
    "analysis.verification": "Verification verify",
    "cases.case": "Case load_case",
    "cases.workspace": "new",
    "desk.backtest.backtest": "Backtest backtest",
    "desk.calibration": "Calibration calibrate",
    "desk.marking.mark": "Mark mark",
    "desk.orders": "Trades trades",
    "desk.quoting.quote": "quote",
    "desk.quoting.result": "Quote",
    "exchange.general.eigenvalue": "LeastEigenvalue minimise_eigenvalue",
    "solving.semi_infinite": "SemiInfinite solve_semi_infinite",
    "experiments.experiment": "Experiment run",
    "market.chain": "Chain",
    "market.chains.chain_file": "read_chain",
    "reports.report": "figures report",
    "solving.result": "Result",
    "solving.run_folder": "load_run",
    "solving.solve": "solve",
    "solving.solver_list": "solvers",
    "solving.violation_problem": "ViolationProblem",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = ["InputError", "SolverError", "SuperhedgeError", *_HOMES]


def _semi_infinite(**settings: Any) -> Any:
    from superhedge.exchange.general.solver import SemiInfiniteSolver

    return SemiInfiniteSolver(**settings)


registry.SOLVERS["semi_infinite"] = (
    _semi_infinite,
    "The exchange method, for models with an InfiniteParam",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
