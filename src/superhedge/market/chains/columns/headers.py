"""What a column's header means, by its words."""

import re
from functools import lru_cache
from typing import NamedTuple

from superhedge.files import normalise
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.vocabulary import (
    ASIDES,
    FILLERS,
    OTHER_THINGS,
    SIDED,
    UNITS_OF,
    WORDS,
)

# The mark that a spreadsheet or pandas adds to a repeated header, or a unit with no gap before it.
_SUFFIX = re.compile(r"(?:usd|eur|gbp|chf|jpy|inr|btc|eth|pct|percent|utc|\d)$")
_SNAPSHOT = re.compile(r"(?:[01]\d[0-5]\d|eod)$")
_TOP_OF_BOOK = re.compile(r"(\D*?)(?:level|lvl|l)?0?([01])(\D*)")  # bid1Price, bid_px_00
_SIDES = [
    (side, re.compile(pattern))
    for side, short in (("call", "c"), ("put", "p"))
    for pattern in (f"{side}s", side, f"^{short}e", f"^{short}", f"{short}e$", f"{short}$")
]
_SIDE_WORDS = dict.fromkeys(("call", "calls", "ce"), "call")
_SIDE_WORDS |= dict.fromkeys(("put", "puts", "pe"), "put")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_PATH = re.compile(r"(?<=\w)(?:\.|__|:)(?=[^\W\d])")
_BID_PRICE = re.compile(r"(|.*[\W_]|.*quote|call|put)bp([\W\d_]*)", re.IGNORECASE)
_LONGEST = 80
_BASES = ("spot", "forward", "fwd", "underlying", "atm", "atmf")  # as in "% of spot"


class Sense(NamedTuple):
    meaning: str
    rank: int  # lower is preferred
    side: str  # "call", "put" or ""
    word: str
    snapshot: str = ""  # the time in a header such as bid_1545
    looseness: int = 0  # 0 if the whole header is known, and more as more of it is passed over


@lru_cache(maxsize=4096)
def senses(header: str) -> tuple[Sense, ...]:
    """What a header may mean. The cells decide between several."""
    # The search for the header offers whole lines and numbers too.
    if len(header) > _LONGEST or (header[:1].isdigit() and header.isalnum()):
        return ()
    found = _whole(normalise(header)) or _by_words(units.words(header)) or _in_context(header)
    unit = units.named(header) if found else ""
    if unit in units.TIMES:  # Expiry (days)
        found = tuple(s._replace(meaning="maturity") if s.meaning == "expiry" else s for s in found)
    return tuple(sense for sense in found if takes(sense.meaning, unit))


def spelt_out(headers: list[str]) -> list[str]:
    """Beside `ap`, the ask price, `bp` is the bid price and no basis points."""
    found = list(headers)
    for bid, header in enumerate(headers):
        if short := _BID_PRICE.fullmatch(header):
            for ask, other in enumerate(headers):
                if other.lower() == f"{short[1]}ap{short[2]}".lower():
                    found[bid], found[ask] = (short[1] + x + short[2] for x in ("bid", "ask"))
    return found


def takes(meaning: str, unit: str) -> bool:
    return not unit or meaning not in UNITS_OF or unit in UNITS_OF[meaning]


@lru_cache(maxsize=4096)
def hints(name: str) -> frozenset[str]:
    """What a normalised name may mean, by a known word at either end. It has lost its gaps."""
    ends = {part for n in range(2, min(len(name), 40)) for part in (name[:n], name[-n:])}
    found = {meaning for part in ends for meaning, _ in WORDS.get(part, ())}
    found |= {word for word in ("strike", "bid", "ask") if word in name}
    return frozenset(found | {sense.meaning for sense in senses(name)})


@lru_cache(maxsize=4096)
def _whole(name: str) -> tuple[Sense, ...]:
    snapshot = found[0] if (found := _SNAPSHOT.search(name)) else ""
    name = name.removesuffix(snapshot)
    stems = (name, _SUFFIX.sub("", name))
    for stem in stems:
        if stem in WORDS:
            return tuple(Sense(*entry, "", stem, snapshot) for entry in WORDS[stem])
    for stem in stems:
        for side, pattern in _SIDES:
            word = pattern.sub("", stem, count=1)
            if stem and not word and len(stem) > 2:
                return Sense("symbol", 0, side, ""), Sense("price", 2, side, "")
            entries = [entry for entry in WORDS.get(word, ()) if entry[0] in SIDED]
            if entries and len(word) > 1:
                return tuple(Sense(*entry, side, word, snapshot) for entry in entries)
    if top := _TOP_OF_BOOK.fullmatch(name):
        quotes = (x for x in _whole(top[1] + top[3]) if x.meaning.startswith(("bid", "ask")))
        return tuple(x._replace(rank=x.rank + int(top[2]), looseness=1) for x in quotes)
    return ()


def _by_words(words: list[str]) -> tuple[Sense, ...]:
    """Leave out the unit, then words that add nothing, and try the other order."""
    shares = [i for i, word in enumerate(words) if units.named(word) in units.SHARES]
    words = [w for i, w in enumerate(words) if not (shares and i > shares[0] and w in _BASES)]
    core = [word for word in words if word not in units.UNIT_WORDS and word not in ASIDES]
    timed = ["days" if units.named(w) in units.TIMES else w for w in words if w not in ASIDES]
    if found := _whole("".join(core)) or _whole("".join(timed)):
        return found
    fillers = FILLERS.keys() & core
    for left_out in (set(), *({word} for word in sorted(fillers)), fillers):
        rest = [word for word in core if word not in left_out]
        for name in ("".join(rest), "".join(reversed(rest))):
            found = tuple(
                sense._replace(looseness=1)
                for sense in _whole(name)
                if len(sense.word) > 1 and all(sense.meaning in FILLERS[x] for x in left_out)
            )
            if found:
                return found
    return ()


def _in_context(header: str) -> tuple[Sense, ...]:
    """The last part of a dotted header, or what is outside brackets, in the light of the rest."""
    *parents, leaf = _PATH.split(_BRACKETS.sub(" ", header))
    remarks = _BRACKETS.findall(header)
    if "[" in header and remarks and not _by_words(units.words(leaf)):  # quote[bid]
        parents, leaf = [*parents, leaf], remarks.pop()
    context, own = set(units.words(" ".join(parents + remarks))), units.words(leaf)
    if not context or context & OTHER_THINGS:
        return ()
    if context & {"underlying", "underlyer", "stock", "index", "spot"}:
        found = _by_words(["underlying", *own]) or _by_words(own)
        found = tuple(s for s in found if s.meaning.startswith(("underlying", "root", "spot")))
    else:
        found = _whole("".join(own)) or _by_words(own)
    sides = {_SIDE_WORDS[word] for word in context if word in _SIDE_WORDS}
    side = sides.pop() if len(sides) == 1 else ""
    looseness = 2 if context & {"quote", "quotes"} else 3
    return tuple(sense._replace(side=sense.side or side, looseness=looseness) for sense in found)
