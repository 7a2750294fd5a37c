"""The instruments that a chain offers to a case's deals, from the most liquid to all of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from superhedge.cases.chain import for_a_book, liquidity
from superhedge.cases.chain.candidates import admissible, lacks_a_strike, pick
from superhedge.cases.chain.held_legs import in_held_series, live_options, with_held
from superhedge.cases.chain.liquidity import Choice
from superhedge.cases.origin import Origin
from superhedge.cases.portfolios.positions import Position
from superhedge.cases.schema import ChainTable, Trade
from superhedge.cases.trade_terms import usual_multiplier
from superhedge.contracts.book import Book
from superhedge.contracts.deal import Option
from superhedge.contracts.piecewise import Piecewise
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.terms import Market
from superhedge.market.chain import CONTRACT, Chain
from superhedge.market.currency.contracts import for_deal


class Picker:
    """`blamed` has each deal with its origin. `hedge` gets the keys that the instruments need.

    `usual` are the instruments whose spreads are typical.
    """

    def __init__(
        self,
        data: dict[str, Any],
        chain: Chain,
        table: ChainTable,
        blamed: list[tuple[Option, Origin]],
        book: Book | None,
        position: Position | None,
    ) -> None:
        self.data, self.chain, self.table = data, chain, table
        self.blamed, self.book, self.position = blamed, book, position
        self.deals, self.origin = [deal for deal, _ in blamed], blamed[0][1]
        self.hedge: dict[str, Any] = {}
        self.usual: Instruments | None = None
        self.warnings: list[str] = []

    def pick(self) -> tuple[list[Choice], list[str], list[str]]:
        """Ever wider sets, with notes and warnings on them."""
        market = self.origin.validate(Market, self.data["market"], ("market",))
        stated, chain = self.data["hedge"], self._offered(market)
        chain = in_held_series(chain, self.position) if self.position else chain
        terms = chain, self.blamed, self.table, market
        every, notes, warnings = pick(*terms, forward=self._has_forward)
        if "forward" not in stated and any(lacks_a_strike(every, x) for x in self.deals):
            self.hedge["forward"] = True
            every, notes, warnings = pick(*terms, forward=True)
        choices = self._by_liquidity(every, market)
        if self.book and (most := stated.get("per_barrier")) and type(most) is int:
            choices = [for_a_book.shortlisted(x, self.book, most) for x in choices]
        if self.position:
            warnings += with_held(every, chain, self.position)[1]
            choices = [
                replace(x, instruments=with_held(x.instruments, chain, self.position)[0])
                for x in choices
            ]
        self._add_cash_and_bounds(every, market.spot)
        return choices, notes, warnings

    @property
    def _has_forward(self) -> bool:
        return (self.hedge | self.data["hedge"]).get("forward") is True

    def _add_cash_and_bounds(self, every: Instruments, spot: float) -> None:
        # A forward replaces an option only with cash, and a margin at maturity needs some too.
        outlive = (every.maturity > max(deal.maturity for deal in self.deals)).any()
        has_a_curve = any(deal.payoff or deal.is_european for deal in self.deals)
        if outlive or has_a_curve or self._has_forward or self.chain.over_the_counter:
            self.hedge["cash"] = True
        payout = max(payout_of(deal, spot) for deal in self.deals)
        if payout and (self.chain.over_the_counter or any(deal.payoff for deal in self.deals)):
            # It is a spread of calls or puts, whose size is the payout over the strikes' distance.
            most = float(f"{50 * max(1, 10 * payout / spot):.1g}")
            most *= math.ceil(self.book.gross) if self.book else 1
            self.hedge["bounds"] = [-most, most]

    def _by_liquidity(self, every: Instruments, market: Market) -> list[Choice]:
        """A dealer makes any contract, so only a listed chain is narrowed."""
        if self.table.min_open_interest != "auto" or self.chain.over_the_counter:
            return [Choice(every)]
        is_stated = "max_expiries" in self.table.model_fields_set
        expiries = self.table.max_expiries if is_stated else liquidity.EXPIRIES
        trade = self.origin.validate(Trade, self.data["trade"], ("trade",))
        is_known = "multiplier" in trade.model_fields_set
        multiplier = trade.multiplier if is_known else usual_multiplier(every)
        forward, spot = self._has_forward, market.spot
        sizes = [(self.deals[0], trade.size(spot))]
        if self.book:
            sizes = [(deal, abs(deal.quantity)) for deal in for_a_book.distinct(self.book.deals)]
        is_usual, each = np.zeros(len(every), bool), []
        for deal, units in sizes:
            own = every[admissible(every, deal, market, forward)]
            usual = liquidity.busy(own, deal, spot, expiries)
            is_usual |= for_a_book.among(every, usual)
            contracts = units / multiplier if units and not isinstance(multiplier, str) else None
            each.append(liquidity.choices(own, usual, deal, spot, contracts))
        self.usual = every[is_usual]
        return for_a_book.joined_choices(every, each) if self.book else each[0]

    def _offered(self, market: Market) -> Chain:
        """Over the counter, contracts are made for each deal, and priced in its market."""
        chain = self.chain
        if chain.dealer is None:
            return chain
        dealer = chain.dealer.under(market.spot, market.rate, market.dividend)
        last, contracts = chain.quotes["maturity"].max(), []
        for deal, origin in self.blamed:
            if deal.maturity > last + 7 / 365:
                cause = f"is after the last tenor, {last:.3g} years, whose volatilities are used"
                self.warnings.append(origin.say("option.maturity", cause))
            contracts.append(for_deal(dealer, deal))
        if self.position:
            contracts.append(live_options(self.position, chain)[CONTRACT])
        return dealer.priced(pd.concat(contracts))


def payout_of(deal: Option, spot: float) -> float:
    """For a payoff, its largest jump, or what its largest change of slope makes of a 1% move."""
    if not deal.payoff:
        return deal.payout or 0.0
    curve = Piecewise.through(deal.payoff)
    slopes = [curve.rate, *(size for _, size in curve.bends)]
    return max(map(abs, [*(size for _, size in curve.jumps), *(0.01 * spot * x for x in slopes)]))
