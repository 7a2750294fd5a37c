"""What a listed contract is, and whether two rows are the same one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from superhedge.contracts import symbols
from superhedge.contracts.deal import HALF_A_DAY
from superhedge.files import normalise

SAME_TIME = 1e-5  # years; a maturity typed with five decimals still matches
SAME_DAY = HALF_A_DAY + 1e-12  # years; a date is a rounded time
_SAME_STRIKE = 1e-9  # relative; files keep ten digits


class ListedContract(NamedTuple):
    """A call, put, forward or cash, as far as a row describes it. `maturity` is in years.

    What the row leaves unsaid is NaN or "", and agrees with anything.
    """

    type: str
    maturity: float
    strike: float
    symbol: str = ""
    series: str = ""
    underlying: str = ""


def is_same(one: ListedContract, other: ListedContract, within: float = 0.0) -> bool:
    """Whether nothing tells the two apart. Their maturities may be `within` years of each other."""
    if one.type != other.type:
        return False
    if abs(one.strike - other.strike) > _SAME_STRIKE * abs(one.strike):
        return False
    if abs(one.maturity - other.maturity) > within:
        # A symbol counts for the expiry too, as old ones name the Saturday after it.
        shares_symbol = one.symbol and one.symbol == other.symbol and symbols.parse(one.symbol)
        if not shares_symbol:
            return False
    if one.series and other.series:
        names = {normalise(one.series), normalise(other.series)} - {""}
        if len(names) > 1:
            return False
    return _roots_agree(one, other)


def _roots_agree(one: ListedContract, other: ListedContract) -> bool:
    """A symbol's root names a series, such as SPXW. An underlying, such as SPX, names them all."""
    first = symbols.parse(one.symbol)
    second = symbols.parse(other.symbol)
    if first and second:
        return normalise(first.root) == normalise(second.root)
    if first and other.underlying:
        return symbols.share_underlying([first.root, other.underlying])
    if second and one.underlying:
        return symbols.share_underlying([second.root, one.underlying])
    return True


class Listing:
    """A table in which contracts are looked up.

    `columns` is a DataFrame or a dict of arrays, with type, maturity, strike and symbol. Its series
    are not compared, because a chain names them by what sets them apart that day.
    """

    def __init__(self, columns: Any) -> None:
        self._types = np.asarray(columns["type"])
        self._maturities = np.asarray(columns["maturity"], float)
        self._strikes = np.asarray(columns["strike"], float)
        self._symbols = np.asarray(columns["symbol"])

    def find(self, wanted: ListedContract, within: float = 0.0) -> list[int]:
        """The rows that are this contract, in the table's order."""
        return [row for row in self._near(wanted) if is_same(wanted, self._at(row), within)]

    def nearest(self, wanted: ListedContract, within: float) -> int | None:
        """Of the rows that are this contract, the first that is nearest in maturity."""
        rows = self.find(wanted, within)
        return min(rows, key=lambda row: abs(self._maturities[row] - wanted.maturity), default=None)

    def _near(self, wanted: ListedContract) -> list[int]:
        """A quick first pass, so that a long chain is not compared row by row."""
        if math.isnan(wanted.strike):
            return np.flatnonzero(self._types == wanted.type).tolist()
        apart = abs(self._strikes - wanted.strike)
        rows = np.flatnonzero(apart <= _SAME_STRIKE * abs(wanted.strike))
        return rows[self._types[rows] == wanted.type].tolist()

    def _at(self, row: int) -> ListedContract:
        return ListedContract(
            self._types.item(row),
            self._maturities.item(row),
            self._strikes.item(row),
            str(self._symbols[row]),
        )


@dataclass
class Group:
    """The `rows` that are one `contract`, which has the symbol and series that any of them gave."""

    contract: ListedContract
    rows: list[int]

    def add(self, row: int, contract: ListedContract) -> None:
        symbol = self.contract.symbol
        if not symbol or symbols.parse(contract.symbol):
            symbol = contract.symbol
        series = self.contract.series or contract.series
        self.contract = self.contract._replace(symbol=symbol, series=series)
        self.rows.append(row)


def grouped(contracts: Iterable[ListedContract]) -> list[Group]:
    """The rows of one table by contract. Only rows that state the same terms are compared."""
    by_terms: dict[str, list[Group]] = {}
    for row, contract in enumerate(contracts):
        # As text, since NaN equals nothing.
        terms = f"{contract.type} {contract.maturity} {contract.strike:.10g}"
        groups = by_terms.setdefault(terms, [])
        for group in groups:
            if is_same(contract, group.contract):
                group.add(row, contract)
                break
        else:
            groups.append(Group(contract, [row]))
    return [group for groups in by_terms.values() for group in groups]
