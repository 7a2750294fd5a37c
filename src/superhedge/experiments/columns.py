"""A column of a table of cases: the key that its header names, and what its cells then mean."""

import datetime
import re
import typing
from typing import Any

from superhedge.cases.deals.cells import values_in, whole_if_possible, words_in
from superhedge.cases.deals.spelling import AMOUNTS, is_share, is_tenor
from superhedge.cases.schema import ChainTable, Files, Hedge, Solve, Trade
from superhedge.contracts.book import Deal
from superhedge.contracts.deal import Option
from superhedge.files import Table, normalise
from superhedge.files.cells.numbers import number_readings
from superhedge.files.text import shown
from superhedge.hedging.margins.model_error import ModelError
from superhedge.hedging.terms import Heston, Market
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.sections import Section

SECTIONS: dict[str, type[Section]] = {
    "option": Option,
    "market": Market,
    "heston": Heston,
    "uncertainty": Uncertainty,
    "model_error": ModelError,
    "hedge": Hedge,
    "solve": Solve,
    "chain": ChainTable,
    "trade": Trade,
    "files": Files,
}
OPEN = ("parameters", "dynamics", "uncertainty", "barriers", "book")  # The user names their keys.
TABLES = (*SECTIONS, *OPEN)
FIELDS = {
    f"{table}.{name}": field
    for table, section in SECTIONS.items()
    for name, field in section.model_fields.items()
}
KEYS = {normalise(key): key for key in [*FIELDS, "book"]}
NO_SHARES = ("spot", "maturity", "absolute", "quantity", "notional", "units", "fee")
TRUTH = dict.fromkeys(["true", "yes", "wahr", "vrai"], True)
TRUTH |= dict.fromkeys(["false", "no", "falsch", "faux"], False)


def key_named(header: str) -> str | None:
    """Capitals and punctuation do not matter in a key that every case can have."""
    if key := KEYS.get(normalise(header)):
        return key
    if not re.fullmatch(r"\w+(\.\w+){1,5}", header):
        return None
    table, name, *below = header.split(".")
    table = table.lower()
    if table == "book":
        return header.lower()
    if table in OPEN or f"{table}.{name}" in FIELDS:
        return ".".join([table, name, *below])
    return None


def column_values(table: Table, column: int, key: str) -> dict[int, Any]:
    """By row, without the blanks."""
    kinds, name = _kinds(key), key.rpartition(".")[2]
    if kinds == {str}:
        return dict(words_in(table, column))
    if kinds == {bool}:
        return {row: _truth(table, row, column) for row in words_in(table, column)}
    is_of_a_deal = key.startswith(("option.", "book."))
    is_free = key.startswith("parameters.")

    def is_word(text: str) -> bool:
        if is_of_a_deal and (is_tenor(text) or (name in AMOUNTS and is_share(text))):
            return True
        if is_of_a_deal and name != "monitoring":
            return False
        return bool(kinds & {Any, str}) and number_readings(text) == (None, None)

    if name in NO_SHARES and not is_free:
        for row, text in words_in(table, column).items():
            if text.endswith("%"):
                raise table.error(row, f"{shown(text)} is a share; write the amount itself", column)
    may_be_dates = datetime.date in kinds or (is_of_a_deal and name == "maturity")
    found = values_in(table, column, is_word, may_be_dates)
    return {row: _typed(given) for row, given in found.items()}


def _kinds(key: str) -> set[Any]:
    """The types that the key takes, or `Any` if only the whole case can tell."""
    field = FIELDS.get(key)
    if deal := re.fullmatch(r"book\.\d+\.(\w+)", key):
        field = Deal.model_fields.get(deal[1])
    return {Any} if field is None else _types_in(field.annotation) - {type(None)}


def _types_in(annotation: Any) -> set[Any]:
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return set(map(type, inner))
    if origin is typing.Annotated:
        return _types_in(inner[0])
    if origin in (None, list, dict):
        return {origin or annotation}
    return set().union(*map(_types_in, inner))


def _typed(given: Any) -> Any:
    if isinstance(given, str) and given.lower() in ("true", "false"):
        return TRUTH[given.lower()]
    return whole_if_possible(given)


def _truth(table: Table, row: int, column: int) -> bool:
    text = table.texts(column)[row]
    truth = (TRUTH | {"1": True, "0": False}).get(text.lower())
    if truth is None:
        raise table.error(row, f"{shown(text)} is neither true nor false", column)
    return truth
