"""What the instruments are worth in a scenario, and what is owed there."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import Replica
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.problem import Terms
from superhedge.hedging.family.scenarios import crossing
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.state import State
from superhedge.hedging.terms import Market
from superhedge.pricing.carry import Carried, Carry
from superhedge.pricing.heston import Vanillas

RAMP = 1e-4  # of its spot: the width of the spread that stands for a jump in what a hit owes


@dataclass(frozen=True)
class Values:
    option: Option
    market: Market
    state: State
    instruments: Instruments
    pricer: Any
    side: int = 1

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
    def owed(self) -> Replica:
        """What a hit owes, but for its cash. It errs on the side that is safe for the hedge."""
        return self.option.if_hit.as_options(RAMP, self.side)

    @functools.cached_property
    def _priced(self) -> Callable[[bytes], Carried]:
        """The options among some columns, and then those that are owed."""
        held, owed = self.instruments, self.owed
        vanillas = Vanillas(
            np.append(held.maturity, np.full(len(owed.sizes), self.option.maturity)),
            np.append(held.strike, owed.strikes),
            np.append(held.type == "call", owed.is_call),
        )

        @functools.lru_cache(maxsize=8)
        def select(packed: bytes) -> Carried:
            rows = np.append(np.frombuffer(packed, int), len(held) + np.arange(len(owed.sizes)))
            return Carried(self.carry, vanillas[rows])

        return select

    @functools.cached_property
    def _is_option(self) -> Mask:
        return self.instruments.is_option

    @functools.cached_property
    def _cash(self) -> float:
        return self.option.if_hit.cash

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
        columns, owed = np.asarray(columns, int), self.owed
        priced = self._is_option[columns]
        options = self._priced(columns[priced].tobytes())
        found: Any = (
            options.derivatives(self.pricer, points)
            if derive
            else (options.prices(self.pricer, points),)
        )
        if priced.all() and not (len(owed.sizes) or owed.bonds or owed.shares):  # nothing to copy
            cash = np.full(len(points), self._cash)
            return Terms(found[0], cash, *((found[1], np.zeros(points.shape)) if derive else ()))
        # What is no option is bonds and shares: cash is one bond, and a forward a share less K.
        held, t, spot = self.instruments, points[:, :1], points[:, 1:2]
        end = np.append(held.maturity[columns], self.option.maturity)
        forwards = held.type[columns] == "forward"
        faces = np.append(held.is_cash[columns] - held.strike[columns] * forwards, owed.bonds)
        discount = self.carry.discount(t, end) * (t <= end)
        bonds = discount * faces
        shares = discount * np.exp(self.carry.drift(t, end)) * np.append(forwards, owed.shares)
        values = bonds + shares * spot
        places, count = np.flatnonzero(priced), int(priced.sum())
        values[:, places] += found[0][:, :count]
        values[:, -1] += found[0][:, count:] @ owed.sizes
        if not derive:
            return Terms(values[:, :-1], values[:, -1] + self._cash)
        slopes = np.zeros((*values.shape, len(self.state.coordinates)))
        slopes[:, places] = found[1][:, :count]
        slopes[:, -1] = owed.sizes @ found[1][:, count:]
        slopes[..., 0] += self.carry.rate.forward(t) * bonds
        slopes[..., 0] += self.carry.dividend.forward(t) * shares * spot
        slopes[..., 1] += shares
        return Terms(values[:, :-1], values[:, -1] + self._cash, slopes[:, :-1], slopes[:, -1])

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
