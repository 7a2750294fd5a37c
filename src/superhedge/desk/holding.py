"""The portfolio that a desk holds."""

from dataclasses import dataclass

import pandas as pd

from superhedge.errors import InputError
from superhedge.workflow.case import Case
from superhedge.workflow.result import Result


@dataclass(frozen=True)
class Holding:
    """`hedge` lists the positions and `cost` is their price, both for one barrier option."""

    hedge: pd.DataFrame
    cost: float
    legs: int
    model_free: bool
    warnings: list[str]


def holding(case: Case, result: Result) -> Holding:
    if result.status != "optimal" or result.premium is None:
        raise InputError(f"there is no hedge to trade: {result.status}: {result.message}")
    held = result.hedge.query("weight != 0")[["type", "maturity", "strike", "weight", "symbol"]]
    return Holding(held, result.premium, int((held["type"] != "cash").sum()), False, [])
