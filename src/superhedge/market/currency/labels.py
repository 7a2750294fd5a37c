"""What a currency sheet calls its quotes: 25D RR, BF10, 25d Call EUR, vol_10p, ATM bid."""

import re
from functools import lru_cache
from typing import NamedTuple

from superhedge.files import normalise

CURRENCIES = """usd eur jpy gbp chf aud nzd cad sek nok dkk pln czk huf ron try zar ils mxn brl clp
    cop cnh cny hkd sgd krw twd inr idr thb php myr rub xau xag""".split()  # noqa: SIM905
_SPELLINGS = {
    "atm": "atm atmf atms atmfwd atmforward atthemoney dns dn straddle",
    "call": "call calls c",
    "put": "put puts p",
    "rr": "rr riskreversal riskreversals riskrev",
    "bf": "bf butterfly butterflies bfly fly flies strangle strangles str",
    "bid": "bid",
    "ask": "ask offer",
    "spread": "spread sprd bidask bidoffer bidaskspread bidofferspread",
    "mid": "mid",
    "": "d δ delta vol vols volatility implied iv sigma pct percent bp bps in decimal value quote "
    + " ".join(CURRENCIES),
}
_MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_ANY = "|".join([*sorted(_MEANINGS, key=len, reverse=True), "[0-9]++"])
_WORD = re.compile(f"(?:{_ANY})(?=(?:{_ANY})*$)")  # "atmspread" does not start with "atms"
_SIDES = {"bid", "ask", "spread", "mid"}


class Label(NamedTuple):
    """`kind` is "atm", "call", "put", "rr" or "bf". What the text leaves out is "" or zero."""

    kind: str
    delta: float
    side: str

    @property
    def is_pillar(self) -> bool:
        """Whether it names a point of the smile, or a risk reversal or a butterfly, in full."""
        return self.kind == "atm" or bool(self.kind and self.delta)


@lru_cache(maxsize=4096)
def label(text: str) -> Label | None:
    """None if the text has any other word."""
    # As a fraction, 0.1 would lose its place with its decimal mark.
    name = normalise(re.sub(r"(?<!\d)0?[.,](\d\d?)0*(?!\d)", lambda x: x[1].ljust(2, "0"), text))
    words = _WORD.findall(name) if len(name) < 40 else []
    if not words or "".join(words) != name:
        return None
    deltas = [int(word) / 100 for word in words if word.isdigit()]
    meanings = {_MEANINGS.get(word, "") for word in words} - {""}
    kinds, sides = meanings - _SIDES, meanings & _SIDES
    if deltas == [0.5] and kinds <= {"atm"}:
        kinds, deltas = {"atm"}, []
    if max(map(len, (deltas, kinds, sides))) > 1 or not all(0 < x < 1 for x in deltas):
        return None
    if deltas and kinds == {"atm"}:
        return None
    return Label("".join(kinds), sum(deltas), "".join(sides))


def is_header(names: list[str]) -> bool:
    """Whether several columns are pillars, one of them at a delta."""
    pillars = {x[:2] for name in names if (x := label(name)) and x.is_pillar}
    return len(pillars) > 1


def is_lower_header(names: list[str]) -> bool:
    """Whether these repeat, as Mid and Spread or RR and BF do under a row that tells them apart."""
    worded = (name for name in names if not name.isdigit())
    parts = [x for name in worded if (x := label(name)) and any(x) and not x.is_pillar]
    return len(parts) - len(set(parts)) > 1 and len(parts) > len(names) / 2 - 1
