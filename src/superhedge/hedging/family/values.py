"""What the instruments are worth in a scenario, and what is owed there."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.problem import Terms
from superhedge.hedging.family.scenarios import crossing
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.state import State
from superhedge.hedging.terms import Market
from superhedge.pricing.carry import Carried, Carry
from superhedge.pricing.heston import Vanillas


@dataclass(frozen=True)
class Values:
    option: Option
    market: Market
    state: State
    instruments: Instruments
    pricer: Any

    @functools.cached_property
    def carry(self) -> Carry:
        return self.market.carry

    @functools.cached_property
    def moving(self) -> list[int]:
        """The dividends whose ex-date is a coordinate."""
        expiries = {*self.instruments.maturity.tolist(), self.option.maturity}
        return crossing(self.market.dividends or [], expiries)

    @functools.cached_property
    def dated(self) -> Callable[..., "Values"]:
        """These, with the ex-dates that a scenario's last coordinates give."""

        @functools.cache
        def on(*dates: float) -> Values:
            drops = list(self.market.dividends or [])
            for k, date in zip(self.moving, dates, strict=False):
                drops[k] = drops[k].model_copy(update={"t": date, "earliest": None})
            return replace(self, market=self.market.model_copy(update={"dividends": drops}))

        return on

    @functools.cached_property
    def _priced(self) -> Callable[[bytes], tuple[Carried, Array]]:
        """For some columns and then what is owed: the options to price, and which they are."""
        option, held = self.option, self.instruments
        is_option = held.is_option
        vanillas = Vanillas(
            np.append(held.maturity, option.maturity),
            np.append(held.strike, option.if_hit.strike),
            np.append(held.type == "call", option.if_hit.is_call),
        )

        @functools.lru_cache(maxsize=8)
        def select(packed: bytes) -> tuple[Carried, Array]:
            columns = np.frombuffer(packed, int)
            priced = np.append(is_option[columns], option.if_hit.vanillas > 0)
            return Carried(self.carry, vanillas[np.append(columns, len(held))[priced]]), priced

        return select

    def at(self, points: Array, columns: Array, derive: bool = False) -> Terms:
        """Points may stop after their parameters. They are then hits, on the case's ex-dates."""
        known = len(self.state.coordinates)
        if points.shape[1] == known:
            return self._at_hits(points, columns, derive)
        dated = points[:, : known + len(self.moving)]
        if self.moving:
            terms = self._by_ex_date(dated, columns, derive)
        else:
            terms = self._at_hits(np.ascontiguousarray(dated), columns, derive)
        if (unhit := self.is_unhit(points)).any():
            self._owe_the_payoff(terms, unhit, points[unhit, 1])
        if not derive:
            return terms
        a, b, *slopes = terms
        more = points.shape[1] - known
        return Terms(
            a, b, *(np.concatenate([x, np.zeros((*x.shape[:-1], more))], -1) for x in slopes)
        )

    def is_unhit(self, points: Array) -> Mask:
        if points.shape[1] <= len(self.state.coordinates) + len(self.moving):
            return np.zeros(len(points), bool)
        return np.asarray(points[:, -1].real > 0.5)

    def _at_hits(self, points: Array, columns: Array, derive: bool) -> Terms:
        options, priced = self._priced(np.asarray(columns, int).tobytes())
        found: Any = (
            options.derivatives(self.pricer, points)
            if derive
            else (options.prices(self.pricer, points),)
        )
        claim, t = self.option.if_hit, points[:, :1]
        if priced[:-1].all() and not (claim.vanillas or claim.bond):  # nothing to copy
            owed = np.full(len(points), claim.cash)
            return Terms(found[0], owed, *((found[1], np.zeros(points.shape)) if derive else ()))
        # What is no option is bonds and shares: cash is one bond, and a forward a share less K.
        held, spot = self.instruments, points[:, 1:2]
        end = np.append(held.maturity[columns], self.option.maturity)
        forwards = np.append(held.type[columns] == "forward", False)
        faces = np.append(held.is_cash[columns] - held.strike[columns] * forwards[:-1], claim.bond)
        discount = self.carry.discount(t, end) * (t <= end)
        bonds, shares = discount * faces, discount * np.exp(self.carry.drift(t, end)) * forwards
        values = bonds + shares * spot
        values[:, priced] += found[0]
        if not derive:
            return Terms(values[:, :-1], values[:, -1] + claim.cash)
        slopes = np.zeros((*values.shape, len(self.state.coordinates)))
        slopes[:, priced] = found[1]
        slopes[..., 0] += self.carry.rate.forward(t) * bonds
        slopes[..., 0] += self.carry.dividend.forward(t) * shares * spot
        slopes[..., 1] += shares
        return Terms(values[:, :-1], values[:, -1] + claim.cash, slopes[:, :-1], slopes[:, -1])

    def _owe_the_payoff(self, terms: Terms, unhit: Mask, spots: Array) -> None:
        """In place, at the rows that are `unhit`."""
        due = self.option.if_unhit
        terms.b[unhit] = due.payoff(spots)
        if terms.b_slopes is not None:
            terms.a_slopes[unhit, :, 0] = terms.b_slopes[unhit] = 0.0
            terms.b_slopes[unhit, 1] = due.on_spot.rates(spots)

    def _by_ex_date(self, points: Array, columns: Array, derive: bool) -> Terms:
        count, known = len(points), len(self.state.coordinates)
        found = [np.zeros((count, len(columns))), np.zeros(count)]
        found += [np.zeros((*x.shape, known)) for x in found if derive]
        dates, which = np.unique(points[:, known:], axis=0, return_inverse=True)
        for k, row in enumerate(dates.tolist()):
            at = which.ravel() == k
            terms = self.dated(*row).at(points[at, :known], columns, derive)
            for whole, some in zip(found, terms, strict=False):
                whole[at] = some
        return Terms(*found)
