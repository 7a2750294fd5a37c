"""What a solve can take from an earlier one: its tables, and in a live process its prices."""

import os

import numpy as np

from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.exchange.search.scan import Scan
from superhedge.hedging.instruments import Instruments
from superhedge.solving.result import Columns, Result
from superhedge.solving.run_folder import load_run

_last_scan: dict[str, Scan] = {}


def tables_of(start: Result | str | os.PathLike[str], case: Case) -> tuple[Columns, Columns]:
    """Its cuts and its hedge, each row as long before the option's maturity as it was.

    They only steer the first rounds, so any run is safe.
    """
    run = start if isinstance(start, Result) else load_run(start)
    shift = case.tables.option.maturity - run.case.tables.option.maturity

    def moved(table: str, column: str) -> Columns:
        return run.columns[table] | {column: [t + shift for t in run.columns[table][column]]}

    return moved("cuts", "t"), moved("hedge", "maturity")


def weights_on(instruments: Instruments, hedge: Columns) -> Array:
    """The hedge's weights on those of these instruments that it lists."""
    same = instruments.type[:, None] == np.array(hedge["type"], str)
    for name in ("maturity", "strike"):
        same &= np.isclose(getattr(instruments, name)[:, None], hedge[name], equal_nan=True)
    return same @ np.array(hedge["weight"], float)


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
