"""Price the search's grid on the other cores while this one imports Pyomo."""

import contextlib
import importlib
import sys
import threading

from superhedge.cases.case import Case
from superhedge.exchange import tuning
from superhedge.exchange.search.scan import Scan
from superhedge.pricing.heston import HestonPricer


def head_start(case: Case) -> Scan | None:
    parallel = HestonPricer().threads > 1
    plain = case.has_shipped("violation") and case.pricer is None and case.error_function is None
    if "pyomo.core" in sys.modules or not (parallel and plain) or case.tables.uncertainty.is_cut:
        return None
    problem = case.setting().problem()
    scan = Scan(problem, case.tables.solve.density, None)
    pairs = list(zip(scan.boxes, problem.support, strict=True))
    if scan.cells(problem) > tuning.LARGE_SCAN:
        return scan

    def price() -> None:
        # The search prices whatever is left. If the fault is real, it meets and reports it.
        with contextlib.suppress(Exception):
            for box, columns in pairs:
                box.evaluate(problem, columns)

    thread = threading.Thread(target=price, daemon=True)
    try:
        thread.start()
    except RuntimeError:  # The system allows no more threads.
        return scan
    importlib.import_module("superhedge.solving.solver")
    thread.join()
    return scan
