"""The hedging problem of a book. Amounts and weights are per unit of the book's size."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.book import Book
from superhedge.contracts.claims import Claim
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.problem import Clock, FiniteRows, Terms
from superhedge.hedging.book.expiries import PlacedRows, State, rows_of, states_at
from superhedge.hedging.book.parts import SOLD_AT, BookEllipsoid, Part, Parts
from superhedge.hedging.book.problem import BookHedging
from superhedge.hedging.book.shortlist import shortlist
from superhedge.hedging.book.sub_portfolios import SubPortfolio, due_in_any_case, sub_portfolios
from superhedge.hedging.family.scenarios import UNHIT, ex_date_names, point_domain
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.setting import FAR, Setting
from superhedge.hedging.state import State as Parameters
from superhedge.hedging.terms import Market


@dataclass(frozen=True)
class BookSetting:
    """`net` has the listed contracts, their quotes and what is held already.

    `at_barrier` has, by the name of a watch, the same with that barrier's uncertainty and model
    error. `by_contract` names the `net.parameters` that have a value for each listed contract.
    Seen from the time `since`, the watches that were `hit` have had their sub-portfolios sold.
    """

    book: Book
    net: Setting
    at_barrier: Mapping[str, Setting]
    by_contract: frozenset[str] = frozenset()
    since: float = 0.0
    hit: frozenset[str] = frozenset()
    per_barrier: int | None = None  # about how many options a sub-portfolio is offered
    also: frozenset[tuple[str, int]] = frozenset()  # further sub-portfolios and rows of `listed`

    @property
    def size(self) -> float:
        return self.book.size

    @property
    def side(self) -> int:
        return self.net.side

    @property
    def market(self) -> Market:
        return self.net.market

    @property
    def state(self) -> Parameters:
        return self.net.state

    @property
    def listed(self) -> Instruments:
        return self.net.instruments

    @functools.cached_property
    def subs(self) -> list[SubPortfolio]:
        found = sub_portfolios(self.book, self.listed)
        return [replace(sub, rows=self._offered_to(sub)) for sub in found]

    def _offered_to(self, sub: SubPortfolio) -> Array:
        if not self.per_barrier:
            return sub.rows
        is_offered = shortlist(self.listed, sub.deals, self.per_barrier)
        is_offered[[row for name, row in self.also if name == sub.name]] = True
        return sub.rows[is_offered[sub.rows]]

    @functools.cached_property
    def contract(self) -> Array:
        """For each weight, its row of `listed`. The rest comes first, then each sub-portfolio."""
        return np.concatenate([np.arange(len(self.listed)), *(sub.rows for sub in self.subs)])

    @functools.cached_property
    def sold_at(self) -> Array:
        """For each weight, the name of its sub-portfolio, or "" for the rest."""
        counts = [len(self.listed), *(len(sub.rows) for sub in self.subs)]
        return np.repeat(["", *(sub.name for sub in self.subs)], counts)

    @functools.cached_property
    def instruments(self) -> Instruments:
        """A row for each weight. A sub-portfolio may hold as much as the net position, either way.

        The rest makes up the difference, and what is held already counts as its own.
        """
        rows, is_rest = self.listed[self.contract], self.sold_at == ""
        most = np.maximum(abs(rows.lower), abs(rows.upper))
        holders = np.bincount(self.contract)[self.contract]
        most = np.where(is_rest, holders * most, most)
        lower = np.where(holders > 1, -most, rows.lower)
        upper = np.where(holders > 1, most, rows.upper)
        return replace(rows, lower=lower, upper=upper, held=rows.held * is_rest)

    def netted(self, weights: Array) -> Array:
        """The position in each listed contract."""
        net = np.bincount(self.contract, weights, len(self.listed))
        return net * (abs(net) > 1e-12 * abs(weights).max(initial=0)) + 0.0

    def cost(self, weights: Array) -> float:
        return self.net.cost(self.netted(weights))

    def counted_cost(self, weights: Array) -> float:
        return self.net.counted_cost(self.netted(weights))

    def trade_prices(self, weights: Array) -> Array:
        """Each row changes hands at the price of its contract's net order."""
        return self.net.trade_prices(self.netted(weights))[self.contract]

    def costs(self, weights: Array) -> Array:
        """At those prices. Fees, and what is held already, go with the rest."""
        costs = self.trade_prices(weights) * weights
        besides = self.net.costs(self.netted(weights)) - np.bincount(self.contract, costs)
        costs[: len(besides)] += besides * (abs(besides) > 1e-12 * self.market.spot)
        return costs + 0.0

    @property
    def misfit_credit(self) -> bool:
        return self.net.misfit_credit

    @property
    def counted_quotes(self) -> tuple[Array, Array]:
        bid, ask = self.net.counted_quotes
        return bid[self.contract], ask[self.contract]

    def cover(self, worst_slack: float) -> Array:
        """The bonds that cover such a shortfall at every sale and every expiry, as weights."""
        rows, face = self.instruments, np.zeros(len(self.contract))
        shortfall = max(-worst_slack, 0.0)
        face[rows.is_cash & (self.sold_at == "")] = shortfall
        for sub in self.subs:
            maturity = sub.contract.maturity
            least, _ = self.net.carry.discounts_to(maturity)
            last = rows.is_cash & (self.sold_at == sub.name) & (rows.maturity == maturity)
            face[last] = shortfall / least
        return self.side * face + 0.0

    def cash_to_cover(self, worst_slack: float) -> float:
        """Their face amounts together."""
        return float(self._with_bonds.cover(worst_slack).sum())

    def safe_cost(self, weights: Array, worst_slack: float) -> float:
        """With those bonds."""
        whole = self._with_bonds
        discounts = self.net.carry.discount(0.0, whole.instruments.maturity)
        return self.cost(weights) + float(whole.cover(worst_slack) @ discounts)

    @property
    def _with_bonds(self) -> "BookSetting":
        if self.listed.is_cash.any():
            return self
        listed = self.listed.with_bonds(self.book.maturities)
        return replace(self, net=replace(self.net, instruments=listed))

    def setting_of(self, sub: SubPortfolio) -> Setting:
        """The sub-portfolio as the hedge of one contract, but for the rebates that it owes."""
        base, factor = self.at_barrier.get(sub.watch, self.net), self.net.error_factor
        if factor is not None:  # It has a row for each listed option.
            factor = factor[np.isin(np.flatnonzero(self.listed.is_option), sub.rows)]
        return replace(
            base,
            option=sub.contract,
            instruments=self.instruments[self.sold_at == sub.name],
            model_error=base.model_error.model_copy(update={"owed": False}),
            error_factor=factor,
        )

    @functools.cached_property
    def _open(self) -> list[tuple[SubPortfolio, Setting]]:
        """The sub-portfolios that may still be sold."""
        found = [(sub, self.setting_of(sub)) for sub in self.subs if sub.watch not in self.hit]
        return [(sub, own) for sub, own in found if own.domain.high[:, 0].max() > self.since]

    @property
    def has_scenarios(self) -> bool:
        return bool(self._open)

    @functools.cached_property
    def _parts(self) -> Parts:
        """A scenario ends with the ex-dates that are open, what is sold, and whether unhit."""
        moving = sorted({k for _, own in self._open for k in own.moving})
        names = [*self.state.coordinates, *ex_date_names(len(moving)), SOLD_AT]
        if any(sub.outlives for sub, _ in self._open):
            names.append(UNHIT)
        known, clock, each = len(self.state.coordinates), Clock(), []
        for number, (sub, own) in enumerate(self._open, 1):
            axes = [*range(known), *(known + moving.index(k) for k in own.moving)]
            if own.outlives:
                axes.append(names.index(UNHIT))
            dates = [(self.market.dividends or [])[k].t for k in moving]
            fixed = np.array([*self.net.today[0], *dates, number, 0.0][: len(names)])
            problem = replace(own.problem(), rows=_with_rebates(sub, own), clock=clock)
            start = int(np.argmax(self.sold_at == sub.name))
            each.append(Part(sub.name, problem, start, np.array(axes), fixed))
        return Parts(each, tuple(names))

    def is_unhit(self, points: Array) -> Mask:
        has_unhit = self._parts.names[-1] == UNHIT
        return np.asarray(points[:, -1].real > 0.5) & has_unhit

    @functools.cached_property
    def domain(self) -> Domain:
        return self.domain_holding(np.ones(len(self.contract), bool))

    def domain_holding(self, held: Mask) -> Domain:
        """Only what is held can put a jump in the slack, so fewer weights need fewer boxes."""
        return self._joined(held, Setting.domain_holding)

    def _smooth(self, columns: Array) -> Domain:
        held = np.isin(np.arange(len(self.contract)), columns)
        return self._joined(held, Setting.smooth_domain)

    def _joined(self, held: Mask, of: Callable[[Setting, Mask], Domain]) -> Domain:
        if not self._open:
            return point_domain(self._parts.names, [*self.net.today[0], 0.0])
        boxes: list[Any] = []
        for part, (sub, own) in zip(self._parts.each, self._open, strict=True):
            mine = held[part.columns].copy()
            for maturity, claim in sub.rebates.items():  # What is owed jumps there.
                if claim != Claim():
                    mine[np.flatnonzero(own.instruments.maturity == maturity)[-1:]] = True
            boxes += part.boxes(of(own, mine))
        return Domain(self._parts.names, boxes)

    def states(self) -> Iterator[State]:
        """At each expiry or maturity that is yet to come."""
        gone = {k for k, sub in enumerate(self.subs) if sub.watch in self.hit}
        for expiry in np.union1d(self.listed.maturity, self.book.maturities).tolist():
            if expiry > self.since:
                states = states_at(expiry, self.subs, self.listed, self.market.date)
                yield from (state for state in states if gone.isdisjoint(state.left))

    def due_in(self, state: State) -> Claim:
        """From the rest, and from the sub-portfolios that are left."""
        dues = [self._due_of_the_rest, *(self.subs[k].dues for k in state.left)]
        return Claim.total((1.0, due[state.expiry]) for due in dues if state.expiry in due)

    @functools.cached_property
    def _due_of_the_rest(self) -> dict[float, Claim]:
        sold = {sub.contract.maturity for sub in self.subs if not sub.watch}
        return {t: due for t, due in due_in_any_case(self.book).items() if t not in sold}

    def at_expiries(self) -> PlacedRows:
        """The rows that need no model."""
        found, rise = [], FAR * self.market.spot
        for state in self.states():
            rows = rows_of(state, self.due_in(state), self.listed, rise, self.side)
            is_left = np.isin(self.sold_at, ["", *(self.subs[k].name for k in state.left)])
            sold = "; ".join(self.subs[k].name for k in state.sold)
            a = rows.a[:, self.contract] * is_left
            found.append(_placed(replace(rows, a=a), state.expiry, sold))
        for sub, own in self._open:
            found += self._beyond_the_scenarios(sub, own)
        return PlacedRows.joined(found, len(self.contract))

    def _beyond_the_scenarios(self, sub: SubPortfolio, own: Setting) -> Iterator[PlacedRows]:
        """Where it may be sold at any high spot, its slope must cover that of what is owed."""
        contract, maturity = sub.contract, own.instruments.maturity
        opens, slopes = contract.opening(self.market.date), []
        if opens > self.since and contract.corridor[1] < np.inf:
            # Options of that day may have settled by then.
            slopes += [(opens, maturity >= opens, 0.0), (opens, maturity > opens, 0.0)]
        if sub.outlives and contract.final_corridor[1] == np.inf:
            slopes.append((contract.maturity, maturity >= 0, contract.if_unhit.slope))
        for t, is_sold, owed in slopes:
            a = np.zeros((1, len(self.contract)))
            a[0, self.sold_at == sub.name] = own.rise(t) * is_sold
            b = np.array([FAR * self.market.spot * owed])
            yield _placed(FiniteRows(np.array([np.inf]), a, b, np.ones(1, bool)), t, "")

    def problem(self) -> BookHedging:
        """(RP-SOCP), with a block of weights for each sub-portfolio."""
        net, parts, rows = self.net.problem(), self._parts, self.instruments
        has_error = any(part.problem.error.width for part in parts.each)
        return BookHedging(
            parts=parts,
            contract=self.contract,
            required=net.required,
            on_request=functools.partial(self.net.paths, self) if self.net.paths else None,
            domain=self.domain,
            has_scenarios=self.has_scenarios,
            rows=parts.terms,
            error=BookEllipsoid(parts) if has_error else Ellipsoid.zero(len(rows)),
            finite=self.at_expiries(),
            bid=net.bid[self.contract],
            ask=net.ask[self.contract],
            lower=rows.lower,
            upper=rows.upper,
            magnitude=net.magnitude[self.contract],
            expiry=rows.maturity,
            maturity=self.book.maturities[-1],
            is_unhit=self.is_unhit,
            side=self.side,
            scale=self.market.spot,
            smooth=self._smooth,
            kinks=parts,
            offered=self._offered(net.offered),
            region=net.region,
            clock=parts.each[0].problem.clock if parts.each else Clock(),
        )

    def _offered(self, of_contracts: Mapping[str, Any]) -> dict[str, Any]:
        """What is known of a contract holds for each of its rows."""
        contract = dict(enumerate(self.contract.tolist()))

        def by_row(given: Any) -> Any:
            if callable(given):
                return lambda: by_row(given())
            return {i: given[c] for i, c in contract.items() if c in given}

        names = {"kind", "strike", "maturity", "model_price", "delta", "gamma", "vega", "theta"}
        repeated = {name: by_row(of_contracts[name]) for name in names | self.by_contract}
        shares: dict[int, list[int]] = {}
        for i in range(len(self.listed), len(contract)):
            shares.setdefault(contract[i], []).append(i)
        return {
            **of_contracts,
            **repeated,
            "book_sold_at": dict(enumerate(self.sold_at.tolist())),
            "book_netted": sorted(shares),
            "book_shares": shares,
            "book_lower": {i: float(self.listed.lower[i]) for i in shares},
            "book_upper": {i: float(self.listed.upper[i]) for i in shares},
        }


def _placed(rows: FiniteRows, t: float, sold: str) -> PlacedRows:
    """Without the rows that read 0 >= 0."""
    kept = rows.a.any(axis=1) | (rows.b != 0)
    columns = {name: column[kept] for name, column in vars(rows).items()}
    return PlacedRows(**columns, places=[(t, sold)] * int(kept.sum()))


def _with_rebates(sub: SubPortfolio, own: Setting) -> Callable[[Array, Array, bool], Terms]:
    def rows(points: Array, columns: Array, derive: bool) -> Terms:
        terms, is_hit = own.at_hit(points, columns, derive), ~own.is_unhit(points)
        owed, slope = sub.owed_at_hits(points[:, 0], own.carry)
        terms.b[is_hit] += owed[is_hit]
        if derive:
            terms.b_slopes[is_hit, 0] += slope[is_hit]
        return terms

    return rows if any(claim != Claim() for claim in sub.rebates.values()) else own.at_hit
