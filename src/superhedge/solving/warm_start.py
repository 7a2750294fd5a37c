"""What a solve can take from an earlier one: its cuts, and in a live process its prices."""

import os

from superhedge.cases.case import Case
from superhedge.exchange.search.scan import Scan
from superhedge.solving.result import Columns, Result
from superhedge.solving.run_folder import load_run

_last_scan: dict[str, Scan] = {}


def cuts_from(start: Result | str | os.PathLike[str], case: Case) -> Columns:
    """Each keeps its time to maturity. They only steer the first rounds, so any run is safe."""
    run = start if isinstance(start, Result) else load_run(start)
    cuts, shift = run.columns["cuts"], case.tables.option.maturity - run.case.tables.option.maturity
    return cuts | {"t": [t + shift for t in cuts["t"]]}


def scan_for(case: Case) -> Scan | None:
    return _last_scan.get(_key(case))


def keep_scan(case: Case, scan: Scan) -> None:
    _last_scan.clear()
    if key := _key(case):
        _last_scan[key] = scan


def _key(case: Case) -> str:
    """What the grid and its prices depend on: not quotes, today's spot or the model error."""
    tables, held = case.tables, case.instruments
    if held is None or case.pricer is not None or not case.has_shipped("violation"):
        return ""
    market, terms = tables.market, (held.type, held.maturity, held.strike)
    carry = market.rate, market.dividend, market.dividends
    sets = [box.tolist() for box in tables.uncertainty.boxes(tables.heston)], tables.uncertainty
    centre = tables.heston if tables.uncertainty.is_cut else None
    listed = [column.tolist() for column in terms]
    return repr((tables.option, carry, sets, centre, tables.solve.density, listed))
