"""The unit that a column states, in its header or by a sign in its cells."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from superhedge.arrays import Array
from superhedge.files import Table
from superhedge.files.table import Percent
from superhedge.market.chains.reading import refuse

SHARES = frozenset(["percent", "basis points", "fraction"])
MONEY = frozenset(["currency", "cents", "coin"])
TIMES = frozenset(["days", "trading days", "weeks", "months", "years"])

# The first that a header names is its unit, so that "% per 365 days" is a percentage.
_SPELLINGS = {
    "percent": "pct percent percentage perc prozent",
    "basis points": "bp bps",
    "fraction": "fraction decimal",
    "coin": "btc eth xbt coin",
    "cents": "cents pence",
    "currency": "usd eur gbp chf jpy inr cad aud hkd cny krw usdt usdc",
    "trading days": "tradingdays",
    "days": "days tage",
    "weeks": "weeks wks wochen",
    "months": "months mths mos monate",
    "years": "years yrs yr jahre",
}
UNIT_WORDS = frozenset(" ".join(_SPELLINGS.values()).split())
_DIVISORS = {"percent": 100, "basis points": 10_000, "cents": 100}
_REWRITES = [
    (re.compile(pattern, flags), text)
    for pattern, flags, text in (
        (r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|_", 0, " "),
        (r"\bp\.a\b|\b(?:per|a) year\b", re.I, "pa"),
        (r"%|\bper cent\b", re.I, " pct "),
        (r"(?:US)?[$€£¥₹]", 0, " usd "),
        (r"(?<=[a-z]{2})(pct|percent|bps|btc|eth)\b", re.I, r" \1"),
        (r"\bbasis points?\b", re.I, "bp"),
        (r"\b(?:trading|business|working|bus\.?) ?days\b|\bhandelstage\b", re.I, "tradingdays"),
        (r"[(\[](?:d|day)[)\]]", re.I, " days"),
        (r"[(\[](?:w|week)[)\]]", re.I, " weeks"),
        (r"[(\[](?:m|mo|month)[)\]]", re.I, " months"),
        (r"[(\[](?:y|year)[)\]]", re.I, " years"),
    )
]
# Names such as DTE, which hold their unit without a word for it.
_TIMES_WITHIN = {"days": "day|dte|tage", "years": "year|yte|jahr"}


def words(header: str) -> list[str]:
    """ "impliedVol (%)" is implied, vol and pct."""
    text = unicodedata.normalize("NFKC", header[:200])
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return re.findall(r"[^\W_]+", text.lower())


@lru_cache(maxsize=4096)
def named(header: str) -> str:
    """The unit that a header names, or ""."""
    own = set(words(header))
    return next((unit for unit, text in _SPELLINGS.items() if own & set(text.split())), "")


def of_time(header: str) -> str:
    if (unit := named(header)) in TIMES:
        return unit
    found = (unit for unit, part in _TIMES_WITHIN.items() if re.search(part, header.lower()))
    return next(found, "")


def of_forward(header: str) -> bool:
    """Whether a share is one of the forward, not of the spot."""
    return not {"forward", "fwd", "f", "atmf"}.isdisjoint(words(header))


def has_signs(table: Table, column: int) -> bool:
    cells = table.cells(column)
    try:  # Far faster than `texts`, where all cells are text already.
        return "%" in "".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return any("%" in x if isinstance(x, str) else isinstance(x, Percent) for x in cells)


def stated(table: Table, column: int) -> str:
    return "percent" if has_signs(table, column) else named(table.header[column])


def divisor_of(header: str) -> int:
    return _DIVISORS.get(named(header), 1)


def numbers(table: Table, column: int, *, required: bool = False) -> Array:
    """A column's numbers, with shares as fractions and cents as whole units."""
    values = table.numbers(column, required=required)
    refuse(table, column, np.abs(values) > 1e15, "is too large")
    divisor = divisor_of(table.header[column])
    if not has_signs(table, column):
        return values / divisor
    is_bare = np.array(["%" not in text for text in table.texts(column)])  # 5% is 0.05 already.
    if divisor == 1:
        cause = "has no % sign, but others in its column have; write them alike"
        # A workbook holds the fraction, whether or not the cell is formatted as a percentage.
        largest = 2 * any(isinstance(cell, Percent) for cell in table.cells(column))
        refuse(table, column, is_bare & (np.abs(values) > largest), cause)
    return np.where(is_bare, values / divisor, values)
