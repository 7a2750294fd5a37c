"""Definition 3.1 for any contract: what is owed at a hit, and what is due at maturity."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.ellipsoid import (
    Ellipsoid,
    FunctionEllipsoid,
    LowRankEllipsoid,
)
from superhedge.exchange.problem.problem import FiniteRows, Terms
from superhedge.hedging.events import Event, events_of
from superhedge.hedging.family.low_variance import AtTheForward
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.family.scenarios import bound_domain, domain_of
from superhedge.hedging.family.values import Values
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.exit_cost import ExitCost
from superhedge.hedging.margins.exit_spread import ExitSpread
from superhedge.hedging.margins.model_error import Factors, ModelError
from superhedge.hedging.margins.owed_payoff import OwedPayoff, Rows, legs_of
from superhedge.hedging.margins.settled import SettledEllipsoid
from superhedge.hedging.settlements import unwatched
from superhedge.hedging.state import State
from superhedge.hedging.terms import Dividend, Market
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.modeling.model_file import ModelFile
from superhedge.pricing.carry import Carried, Carry
from superhedge.pricing.heston import HestonPricer, Vanillas

# The slope at infinity is a row like the others: the payoff's rise over this many spots.
FAR = 1000.0


@dataclass(frozen=True)
class Setting:
    """A hedging problem. `side` is 1 for a super-hedge and -1 for a sub-hedge.

    `error_factor` has a row per option: L of a correlation, or else the whole of a constant E.
    `error_function(t, p, options)` gives any other E. `parameters` go to the model files.
    `paths(setting, file)` gives a model file simulated paths, if it asks. It takes a book too.
    """

    option: Option
    market: Market
    state: State
    uncertainty: Uncertainty
    model_error: ModelError
    instruments: Instruments
    side: int = 1
    error_function: Callable[[float, dict[str, float], Vanillas], Array] | None = None
    error_factor: Array | None = None
    pricer: Any = field(default_factory=HestonPricer)
    parameters: dict[str, Any] = field(default_factory=dict)
    exit_spread: ExitSpread = field(default_factory=ExitSpread)
    fee: float = 0.0  # for each unit that is traded
    max_gross: float | None = None
    misfit_credit: bool = True
    paths: Callable[[Any, ModelFile], dict[str, Any]] | None = None

    size: ClassVar[float] = 1.0  # what results multiply amounts by; a book's is its own

    @property
    def held(self) -> Array:
        """The weights before today's orders."""
        return self.instruments.held

    @functools.cached_property
    def outlives(self) -> bool:
        """Whether some instrument expires after T, and so is sold there if there was no hit."""
        return bool((self.instruments.maturity > self.option.maturity).any())

    @property
    def has_scenarios(self) -> bool:
        """Whether anything is ever sold at a model's price."""
        return self.option.can_be_hit or self.outlives

    @property
    def today(self) -> Array:
        """Today as a scenario, in a table of one row."""
        return np.array([[0.0, self.market.spot, *self.state.vector()]])

    def scenarios(self, points: Array, unhit: Any) -> Array:
        """From times, spots and parameters, on the case's own ex-dates. `unhit` is by point."""
        if not self.outlives:
            return points
        dates = [(self.market.dividends or [])[k].t for k in self._values.moving]
        state = np.broadcast_to(unhit, len(points))
        return np.column_stack([points, np.tile(dates, (len(points), 1)), state])

    def is_unhit(self, points: Array) -> Mask:
        return self._values.is_unhit(points)

    def with_cash(self) -> "Setting":
        if "cash" in self.instruments.type:
            return self
        return replace(self, instruments=self.instruments.with_cash(self.option.maturity))

    @functools.cached_property
    def carry(self) -> Carry:
        return self.market.carry

    @functools.cached_property
    def domain(self) -> Domain:
        return self.domain_for(self.instruments)

    def domain_for(self, instruments: Instruments, only: str | None = None) -> Domain:
        """Only what is held can put a jump in the slack, so fewer instruments need fewer boxes.

        `only` names the one event that is wanted.
        """
        option, gap = self.option, self.uncertainty.gap

        def events(dividends: list[Dividend]) -> list[Event]:
            found = events_of(option, instruments, gap, dividends, self.market.date)
            return [event for event in found if only in (None, event.name)]

        sets, dividends = self.uncertainty.boxes(self.state), self.market.dividends or []
        terms = option, instruments, gap, self.state, sets, dividends
        return domain_of(events, *terms, self._values.moving, self.outlives)

    def domain_holding(self, held: Mask) -> Domain:
        return self.domain_for(self.instruments[held])

    def smooth_domain(self, held: Array) -> Domain:
        """The first patches of a certificate. `held` has those rows, or marks them."""
        return bound_domain(self.domain_holding(held), self.carry.knots, self.state)

    @property
    def moving(self) -> list[int]:
        """The dividends whose ex-date is a coordinate."""
        return self._values.moving

    @functools.cached_property
    def _values(self) -> Values:
        return Values(
            self.option, self.market, self.state, self.instruments, self.pricer, self.side
        )

    def at_hit(self, points: Array, columns: Array, derive: bool = False) -> Terms:
        """a1(t, p) in some columns, and what is owed, at scenarios of any event."""
        return self._values.at(points, columns, derive)

    @property
    def _rows(self) -> Rows:
        """`at_hit`, with the margins on a payoff that is owed. A vanilla has a row of E instead."""
        legs, weights = legs_of(self.option, self.market.spot, self.side)
        if not (self.model_error.owed and self.option.can_be_hit and len(legs)):
            return self.at_hit
        own = replace(self, instruments=legs)
        cost = self.exit_spread.cost(legs, self.is_unhit)
        terms = own.at_hit, weights, own._ellipsoid(), cost
        return OwedPayoff(self.at_hit, *terms, self.is_unhit, self.side)

    def at_maturity(self, spots: list[float] | None = None, since: float = 0.0) -> FiniteRows:
        """The rows that need no model, from that time on. If options outlive T, only slopes are."""
        option, rows = self.option, self.payoff_rows(spots)
        if self.outlives:
            far = np.isinf(rows.labels)
            a = np.tile(self.rise(option.maturity), (far.sum(), 1))
            rows = FiniteRows(rows.labels[far], a, rows.b[far], rows.initial[far])
        opens = option.opening(self.market.date)
        if opens <= since or option.corridor[1] == np.inf:
            return rows
        # When a window opens, spot may be above the last of the scenarios.
        a = self.rise(opens) * ~unwatched(self.instruments, option, self.market.date)
        b = FAR * self.market.spot * option.if_hit.slope * self._growth(opens, option.maturity)
        return FiniteRows(
            np.append(rows.labels, np.inf),
            np.vstack([rows.a, a]),
            np.append(rows.b, b),
            np.append(rows.initial, True),
        )

    def _growth(self, t: float, expiry: Any) -> Any:
        """The slope in spot, at that time, of a share that is delivered at `expiry`."""
        return np.exp(self.carry.drift(t, expiry)) * self.carry.discount(t, expiry)

    def rise(self, t: float) -> Array:
        """Each instrument's, at that time, over `FAR` spots beyond all strikes."""
        held = self.instruments
        slopes = self._growth(t, held.maturity) * (held.maturity >= t)
        return FAR * self.market.spot * slopes * held.rises

    def payoff_rows(self, spots: list[float] | None = None) -> FiniteRows:
        """a2(s) and b2(s) at every kink and end of the unhit range, where the minimum must be.

        The master starts with all of them, or else with the given `spots`.
        """
        option, held, due = self.option, self.instruments, self.option.if_unhit
        strikes = held.strike[held.maturity == option.maturity]
        kinks = np.append(strikes, [*option.strikes, *due.kinks, 0.0])
        ends = [barrier.level for barrier in option.final_barriers]
        low, high = option.final_corridor
        levels = np.unique([*kinks[(low < kinks) & (kinks < high)], *ends, *(spots or [])])
        a = held.payoffs(levels, option.maturity)
        b = due.to_cover(levels, (low, high), self.side)
        initial = np.isin(levels, levels if spots is None else spots or ends)
        if high < np.inf:
            return FiniteRows(levels, a, b, initial)
        rise = FAR * self.market.spot
        calls = held.rises & (held.maturity == option.maturity)
        return FiniteRows(
            np.append(levels, np.inf),
            np.vstack([a, rise * calls]),
            np.append(b, rise * due.slope),
            np.append(initial, True),
        )

    def _hit_chances(self) -> Array:
        """By each early expiry: twice the chance to end past a barrier, by reflection."""
        expiries, at = np.unique(self.instruments.maturity, return_inverse=True)
        chance, pricer = np.zeros(len(expiries)), self.pricer
        for barrier in self.option.barriers:
            level, outward = barrier.level_at(expiries), barrier.outward
            near, far = (
                Carried(self.carry, Vanillas(expiries, k, np.array([outward > 0])))
                for k in (level, level * (1 + 1e-3 * outward))
            )
            spread = near.prices(pricer, self.today) - far.prices(pricer, self.today)
            chance += 2 * spread[0] / (1e-3 * level * self.carry.discount(0, expiries))
        return np.where(expiries < self.option.maturity, chance.clip(max=1), np.inf)[at]

    @property
    def owed_row(self) -> int | None:
        return self.instruments.with_owed(self.option)[1] if self.model_error.owed else None

    @property
    def _exposed(self) -> Instruments:
        """The rows of E and of the exit cost. What is owed has the last, unless it is listed."""
        held = self.instruments
        return held.with_owed(self.option)[0] if self.model_error.owed else held

    @functools.cached_property
    def exit_cost(self) -> ExitCost | None:
        return self.exit_spread.cost(self._exposed, self.is_unhit)

    def ellipsoid(self) -> Ellipsoid:
        """E(t, p). Only options have model error, and at T unhit only those that expire later."""
        held, maturity = self._exposed, self.option.maturity
        whole = (self if held is self.instruments else replace(self, instruments=held))._ellipsoid()
        if self.outlives and whole.width:
            return SettledEllipsoid(whole, self.is_unhit, held.maturity > maturity)
        return whole

    def _ellipsoid(self) -> Ellipsoid:
        error, is_option = self.model_error, self.instruments.is_option

        def padded(matrix: Array) -> Array:
            full = np.zeros((len(is_option), matrix.shape[1]))
            full[is_option] = matrix
            return full

        if self.error_function is not None:
            low, high = self.domain.low.min(axis=0), self.domain.high.max(axis=0)
            options = self.instruments[is_option].vanillas(self.market, self.option.maturity)
            function = self.error_function

            def matrix(point: Array) -> Array:
                t, *rest = point[: len(self.state.coordinates)].tolist()
                return padded(
                    function(t, dict(zip(self.state.coordinates[1:], rest, strict=True)), options)
                )

            return FunctionEllipsoid(matrix, low, high)
        absolute = error.absolute if error.matrix is None else 1.0
        factor = None if self.error_factor is None else padded(self.error_factor)
        plain = Ellipsoid(absolute * is_option, error.relative * is_option, factor)
        if error.has_factors:
            today = self.model_prices, self._hit_chances()
            factors = Factors(error, self.instruments, *today, spreads=self.exit_cost is None)
            return LowRankEllipsoid(plain, factors, [0, 1])
        return plain if absolute or error.relative else Ellipsoid.zero(len(is_option))

    @functools.cached_property
    def quotes(self) -> tuple[Array, Array]:
        """Bid and ask. Without quotes, both are the model's price today."""
        held = self.instruments
        prices, unquoted = np.zeros(len(held)), np.isnan(held.ask)
        prices[unquoted] = self.at_hit(self.today, np.flatnonzero(unquoted)).a[0]
        return np.where(unquoted, prices, held.bid), np.where(unquoted, prices, held.ask)

    @functools.cached_property
    def model_prices(self) -> Array:
        return self.at_hit(self.today, np.arange(len(self.instruments))).a[0]

    @functools.cached_property
    def counted_quotes(self) -> tuple[Array, Array]:
        """What the master counts for a sale and for a purchase, after fees."""
        bid = self.quotes[0] - self.fees
        ask = self.quotes[1] + self.fees
        if self.misfit_credit:
            return bid, ask
        model = np.where(self.instruments.is_cash, bid, self.model_prices)
        return np.minimum(bid, model), np.maximum(ask, model)

    def counted_cost(self, weights: Array) -> float:
        """`cost`, at those prices."""
        bid, ask = self.counted_quotes
        change = weights - self.held
        return self.held_value + float(change @ np.where(self.side * change > 0, ask, bid))

    def trade_prices(self, weights: Array) -> Array:
        """What each position trades at. A sub-hedge is sold, so bid and ask change places."""
        (bid, ask), bought = self.quotes, self.side * (weights - self.held)
        return np.where(bought == 0, (bid + ask) / 2, np.where(bought > 0, ask, bid))

    @property
    def fees(self) -> Array:
        return self.fee * ~self.instruments.is_cash

    @property
    def held_value(self) -> float:
        return float(self.costs(self.held).sum())

    def costs(self, weights: Array) -> Array:
        """Of each position: what is held already at mid, and the change at its price and fee."""
        (bid, ask), change = self.quotes, weights - self.held
        traded = self.trade_prices(weights) * change + self.side * self.fees * abs(change)
        return traded + (bid + ask) / 2 * self.held + 0.0

    def cost(self, weights: Array) -> float:
        return float(self.costs(weights).sum())

    def cash_to_cover(self, worst_slack: float) -> float:
        """The face amount that covers a shortfall at any time; a sub-hedge's is negative."""
        least, _ = self.carry.discounts_to(self.option.maturity)
        return self.side * max(-worst_slack, 0.0) / least + 0.0

    def safe_cost(self, weights: Array, worst_slack: float) -> float:
        """With that cash."""
        discount = float(self.carry.discount(0.0, self.option.maturity))
        return self.cost(weights) + discount * self.cash_to_cover(worst_slack)

    @functools.cached_property
    def greeks(self) -> dict[str, Array]:
        """Today's Greeks. Vega is per 1.00 of volatility sqrt(v), and theta is per year."""
        points = np.repeat(self.today, 3, axis=0)
        step = 1e-5 * self.market.spot
        points[1:, 1] += step, -step
        slopes = self.at_hit(points, np.arange(len(self.instruments)), derive=True).a_slopes
        return {
            "delta": slopes[0, :, 1],
            "gamma": (slopes[1, :, 1] - slopes[2, :, 1]) / (2 * step),
            "vega": slopes[0, :, 2]
            * (2 * self.today[0, 2] ** 0.5 if self.state.has_variance else 1),
            "theta": slopes[0, :, 0],
        }

    def problem(self, spots: list[float] | None = None) -> Hedging:
        """(RP-SOCP)."""
        held, domain = self.instruments, self.domain

        def indexed(column: Array) -> dict[int, float | str]:
            return dict(enumerate(column.tolist()))

        def greek(name: str) -> Callable[[], dict[int, float | str]]:
            return lambda: indexed(self.greeks[name])

        offered: dict[str, Any] = {
            name: greek(name) for name in ("delta", "gamma", "vega", "theta")
        }
        bid, ask = self.counted_quotes
        offered["quoted"] = np.flatnonzero(ask > bid).tolist()
        offered["model_price"] = lambda: indexed(self.model_prices)
        offered["misfit_credit"] = int(self.misfit_credit)
        terms = {"kind": held.type, "strike": held.strike, "maturity": held.maturity}
        terms |= {"trade_held": self.held}
        limit = {"trade_limited": np.flatnonzero(~held.is_cash).tolist()}
        offered |= limit | {"trade_max_gross": self.max_gross} if self.max_gross else {}
        used = {
            ("exit_live", "hedge.exit_spread"): self.exit_cost,
            ("trade_held", "trade.position"): self.held.any(),
            ("trade_max_gross", "trade.max_gross"): self.max_gross,
        }
        return Hedging(
            required=dict(pair for pair, given in used.items() if given),
            on_request=functools.partial(self.paths, self) if self.paths else None,
            domain=domain,
            has_scenarios=self.has_scenarios,
            rows=self._rows,
            error=self.ellipsoid(),
            finite=self.at_maturity(spots),
            bid=self.quotes[0] - self.fees,
            ask=self.quotes[1] + self.fees,
            lower=held.lower,
            upper=held.upper,
            magnitude=np.where(held.is_cash, self.market.spot, 1.0),
            expiry=held.maturity,
            maturity=self.option.maturity,
            is_unhit=self.is_unhit,
            exit_cost=self.exit_cost,
            side=self.side,
            scale=self.market.spot,
            owed_row=self.owed_row,
            smooth=self.smooth_domain,
            kinks=AtTheForward(
                held,
                self.option,
                self.state,
                lambda *dates: self._values.dated(*dates).carry,
                self.is_unhit,
                self._values.owed.strikes,
            ),
            offered=offered | {name: indexed(x) for name, x in terms.items()} | self.parameters,
            region=functools.partial(self.uncertainty.constraints, today=self.state)
            if self.uncertainty.is_constrained
            else None,
        )
