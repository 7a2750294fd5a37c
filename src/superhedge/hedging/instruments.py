"""The instruments of a hedge, and Definition 2.1's conditions on them."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import payoff
from superhedge.contracts.deal import Option
from superhedge.contracts.levels import LONGEST
from superhedge.contracts.listed import SAME_TIME, ListedContract, Listing, grouped
from superhedge.errors import InputError
from superhedge.hedging.terms import Market
from superhedge.pricing.heston import Vanillas

MOST_INSTRUMENTS = 2000
MOST_EXPIRIES = 100
OPTIONAL = ("bid", "ask", "lower", "upper", "coin_price", "open_interest")

Blame = Callable[[int | None, str], InputError]  # names the file, and the row if there is one


@dataclass(frozen=True)
class Instruments:
    """One array entry per instrument. `type` is "call", "put", "forward" or "cash".

    A quote or a bound that was not given is NaN, and a missing symbol is "". `coin_price` is what
    the quotes were multiplied by, if the chain gives them in coin. `held` is the weight before
    today's orders.
    """

    type: Array
    maturity: Array
    strike: Array
    bid: Array
    ask: Array
    lower: Array
    upper: Array
    symbol: Array
    coin_price: Array
    open_interest: Array
    series: Array
    held: Array

    @classmethod
    def of(cls, type: Any, maturity: Any, strike: Any, **optional: Any) -> "Instruments":
        size = len(strike)
        numbers = {"maturity": maturity, "strike": strike, "held": optional.get("held", 0.0)}
        numbers |= {name: optional.get(name, np.nan) for name in OPTIONAL}
        columns = {name: np.broadcast_to(x, size).astype(float) for name, x in numbers.items()}
        texts = {"type": type} | {name: optional.get(name, "") for name in ("symbol", "series")}
        return cls(**columns, **{k: np.broadcast_to(x, size).astype(str) for k, x in texts.items()})

    def __len__(self) -> int:
        return len(self.strike)

    def __getitem__(self, rows: Any) -> "Instruments":
        return Instruments(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def is_option(self) -> Mask:
        return (self.type == "call") | (self.type == "put")

    @property
    def is_cash(self) -> Mask:
        return self.type == "cash"

    @property
    def rises(self) -> Mask:
        """Those whose payoff grows one for one with a large spot."""
        return (self.type == "call") | (self.type == "forward")

    @property
    def quoted(self) -> bool:
        return not np.isnan(self.ask[self.is_option]).all()

    def listing(self) -> Listing:
        return Listing(vars(self))

    def name(self, row: int) -> str:
        if self.type[row] == "cash":
            return "cash"
        return f"the {self.strike[row]:.10g} {self.type[row]} of maturity {self.maturity[row]:.6g}"

    def vanillas(self, market: Market, years: float) -> Vanillas:
        """Every row as an option, at the zero rates for `years`. A cash row stands for nothing."""
        is_call = self.type == "call"
        return Vanillas(self.maturity, self.strike, is_call, **market.zero_rates(years))

    def with_cash(self, maturity: float) -> "Instruments":
        return self.joined(Instruments.of("cash", maturity, [0.0], lower=-np.inf, upper=np.inf))

    def with_bonds(self, maturities: Iterable[float]) -> "Instruments":
        """With cash that is due at each of these times, and at each expiry."""
        times = np.union1d(self.maturity, list(maturities))
        bonds = Instruments.of("cash", times, 0 * times, lower=-np.inf, upper=np.inf)
        return self.joined(bonds)

    def with_forward(
        self, market: Market, maturity: float, spread: float, bounds: Any
    ) -> "Instruments":
        """Struck at today's forward price, so that it costs only half its `spread`."""
        price = market.spot * np.exp(market.carry.drift(0.0, maturity))
        half, ends = spread * market.spot / 2, {"lower": bounds[0], "upper": bounds[1]}
        strike = [float(f"{price:.12g}")]
        return self.joined(
            Instruments.of(
                "forward", maturity, strike, bid=-half, ask=half, symbol="FORWARD", **ends
            )
        )

    def joined(self, more: "Instruments") -> "Instruments":
        return Instruments(**{k: np.append(x, getattr(more, k)) for k, x in vars(self).items()})

    def with_owed(self, option: Option) -> tuple["Instruments", int | None]:
        """With any vanilla that is owed at a hit, and its row. It may be listed already."""
        if not ((owed := option.if_hit).vanillas and option.can_be_hit):
            return self, None
        if rows := self.listing().find(ListedContract(owed.type, option.maturity, owed.strike)):
            return self, rows[0]
        return self.joined(Instruments.of(owed.type, option.maturity, [owed.strike])), len(self)

    def payoffs(self, spots: Array, maturity: float) -> Array:
        """a2(s), a row per spot. What expired earlier, with the barrier unhit, paid nothing."""
        spots = np.asarray(spots)[:, None]
        options = payoff(self.type == "call", self.strike, spots)
        others = np.where(self.is_cash, 1.0, spots - self.strike)
        return np.where(self.is_option, options, others) * (self.maturity == maturity)

    def may_hedge(self, option: Option) -> Mask:
        """Definition 2.1: what expires before T must be worthless on the unhit side."""
        is_worthless = option.expire_worthless(self.type, self.strike, self.maturity)
        return (self.maturity >= option.maturity) | is_worthless


def admit(
    given: Instruments, deals: Option | Sequence[Option], bounds: list[float], blame: Blame
) -> Instruments:
    """Check each row, and fill in the bounds. Only one deal that can be hit limits the options."""
    maturity = given.maturity
    for due in {deals.maturity} if isinstance(deals, Option) else {x.maturity for x in deals}:
        maturity = np.where(abs(maturity - due) <= min(SAME_TIME, 0.01 * due), due, maturity)
    found = dataclasses.replace(
        given,
        maturity=maturity,
        lower=np.where(np.isnan(given.lower), bounds[0], given.lower),
        upper=np.where(np.isnan(given.upper), bounds[1], given.upper),
    )
    if not len(found):
        raise blame(None, "lists no instrument")
    for count, most, what in (
        (len(found), MOST_INSTRUMENTS, "instruments"),
        (len(set(found.maturity)), MOST_EXPIRIES, "expiries"),
    ):
        if count > most:
            raise blame(None, f"has {count:,} {what}; the limit is {most:,}")
    for wrong, cause in _faults(found, deals):
        for row in np.flatnonzero(wrong).tolist():
            others = f" ({wrong.sum() - 1} more rows are like it)" if wrong.sum() > 1 else ""
            cells = {name: column[row] for name, column in vars(found).items()}
            raise blame(row, f"{found.name(row)} {cause.format(**cells)}{others}")
    maturities = found.maturity.round(9).tolist()
    contracts = map(ListedContract, found.type.tolist(), maturities, found.strike.tolist())
    repeats = [row for group in grouped(contracts) for row in group.rows[1:]]
    if repeats:
        row = min(repeats)
        raise blame(row, f"{found.name(row)} is a duplicate of an earlier row; keep one")
    return found


def _faults(found: Instruments, deals: Option | Sequence[Option]) -> list[tuple[Mask, str]]:
    # A position that cannot change needs no quote.
    unquoted = (np.isnan(found.bid) | np.isnan(found.ask)) & (found.lower != found.upper)
    any_quote = not np.isnan([found.bid, found.ask]).all()
    each = [deals] if isinstance(deals, Option) else deals
    barriers = [level for deal in each for barrier in deal.barriers for level in barrier.levels]
    highest = max(barriers or [level for deal in each for level in deal.levels], default=np.inf)
    return [
        (found.maturity <= 0, "has expired; remove it"),
        (found.strike < 0, "has a negative strike"),
        (found.strike > 1e4 * highest, "has a strike over 10,000 times the barrier"),
        (found.maturity > LONGEST, f"expires in over {LONGEST} years; is its maturity in days?"),
        (
            ~found.may_hedge(each[0]) & (isinstance(deals, Option) and deals.can_be_hit),
            "expires before the barrier option, so by the paper's Definition 2.1 it must be "
            f"{each[0].early_options}; remove it, or correct its type or strike",
        ),
        (unquoted & any_quote, "lacks a bid or an ask; quote every instrument, or none"),
        (found.ask <= 0, "has an ask of {ask:g}, which is no quote; remove the row"),
        (found.bid < 0, "has a negative bid"),
        (found.bid > found.ask, "has crossed quotes: bid {bid:g} is above ask {ask:g}"),
        (
            found.lower > found.upper,
            "has reversed bounds: lower {lower:g} is above upper {upper:g}",
        ),
        (np.maximum(-found.lower, found.upper) > 1e9, "has a bound beyond 1e9"),
    ]
