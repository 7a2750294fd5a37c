"""Price the search's grid on the other cores while this one imports Pyomo."""

import importlib
import sys

from superhedge.cases.case import Case
from superhedge.exchange import tuning
from superhedge.exchange.search.scan import Scan


def head_start(case: Case) -> Scan | None:
    plain = case.has_shipped("violation") and case.pricer is None and case.error_function is None
    if "pyomo.core" in sys.modules or not plain or case.tables.uncertainty.is_cut:
        return None
    problem = case.setting().problem()
    scan = Scan(problem, case.tables.solve.density, None)
    if problem.spare_rows and scan.cells(problem) <= tuning.LARGE_SCAN:
        scan.price_ahead(problem)
        importlib.import_module("superhedge.solving.solver")
    return scan
