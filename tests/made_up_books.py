"""Books on the market of tests/data/books, whose options expire at 0.25 and 0.5 years."""

import tomllib
from pathlib import Path

BOOKS = Path(__file__).parent / "data" / "books"


def deal(type, barrier, quantity=1, strike=100, maturity=0.5, **terms):
    size = {"payout": 5} if type.endswith("touch") else {"strike": strike}
    given = {"type": type, "barrier": barrier, "maturity": maturity, "quantity": quantity}
    return {name: x for name, x in (given | size | terms).items() if x is not None}


def book(*deals, **tables):
    """Each of the `tables` is merged into that of mixed.toml."""
    case = tomllib.loads((BOOKS / "mixed.toml").read_text()) | {"book": list(deals)}
    case["hedge"]["instruments"] = str(BOOKS / "quotes.csv")
    return case | {name: case.get(name, {}) | keys for name, keys in tables.items()}
