"""Fill in a case from the chain that it names: market, parameters, robustness and instruments."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from superhedge.cases.chain import liquidity
from superhedge.cases.chain.candidates import lacks_a_strike, last_expiry, listed_maturity, pick
from superhedge.cases.chain.held_legs import in_held_series, live_options, with_held
from superhedge.cases.chain.liquidity import Choice
from superhedge.cases.dates import Dates
from superhedge.cases.dynamics import is_built_in
from superhedge.cases.portfolios.positions import Position
from superhedge.cases.schema import ChainTable, Files, Trade
from superhedge.cases.trade_terms import usual_multiplier
from superhedge.contracts.deal import Option
from superhedge.errors import InputError
from superhedge.files import plain
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.model_error import IN_VOLATILITY
from superhedge.hedging.terms import Market
from superhedge.market import forwards
from superhedge.market.calibration.heston_fit import Fit, fit
from superhedge.market.calibration.hit_proposal import tailor
from superhedge.market.calibration.moves import days_to_fit
from superhedge.market.calibration.proposal import Proposal, price_error
from superhedge.market.chain import CONTRACT, Chain
from superhedge.market.chains.reader import read
from superhedge.market.currency.contracts import for_deal
from superhedge.pricing.heston import PARAMETERS

TICKETS = {"over_the_counter": True, "max_legs": 8}  # each is negotiated by itself
MOST_LEGS = 12
MOST_GROSS = 20.0
SAFE_CHAIN = {"fit": "deal", "min_open_interest": "auto"}
SAFE_HEDGE = {
    "misfit_credit": (False, "the hedge takes no credit for quotes that the model misses"),
    "exit_spread": (True, "the hedge allows for the spreads of selling out at a hit"),
}
_last_fit: dict[bytes, Fit] = {}  # so that a sweep over one chain calibrates once


class FromChain:
    """Takes [chain] out of `data`, and adds what the other tables leave out. What they say stands.

    `choices` are the instruments, and then ever wider sets for when those leave no hedge. `usual`
    are those whose spreads are typical. `obstacle` says why there are none; a price needs none, so
    it is not yet raised. `about_instruments` are the warnings on those, which a price leaves out
    too. `proposed` names the keys that the proposal set.
    """

    table: ChainTable

    def __init__(
        self, data: dict[str, Any], dates: Dates, base: Path, position: Position | None
    ) -> None:
        self.data, self.origin, self.base, self.position = data, dates.origin, base, position
        self.choices: list[Choice] = []
        self.usual: Instruments | None = None
        self.proposed: list[str] = []
        self.obstacle, self.about_instruments = "", list[str]()
        self.chain = chain = self._read(data.pop("chain"), dates)
        dropped = ", ".join(f"{count:,} {rule}" for rule, count in chain.dropped.items() if count)
        counts = f"{chain.path}: {len(chain.quotes):,} quotes; dropped: {dropped or 'none'}"
        self.notes, self.warnings = [*chain.notes, counts], list(chain.warnings)
        self.option = self._option(dates)
        dates.carry(data["market"], chain.date)
        if self._needs_a_fit():
            self._safe_defaults()
            self._usual_limits()
        if chain.over_the_counter and data["market"].get("dividends"):
            cause = "a currency has none; give the foreign interest rate as market.dividend"
            raise self.origin.error("market.dividends", cause)
        for name, table in plain(self._implied()).items():
            self._fill(name, table)
        if self._pricer not in (None, "heston"):
            cause = "calibration is Heston's, so this pricer is not fitted to the chain. Its "
            cause += "parameters and ranges are those of the case, or of a Heston fit"
            self.warnings.append(self.origin.say("solve.pricer", cause))
        if not data["heston"]:
            del data["heston"]
        if "instruments" not in data["hedge"]:
            self._pick()
        self.warnings = list(dict.fromkeys(self.warnings))

    def _safe_defaults(self) -> None:
        """They go with a proposal, so that a case that states its inputs keeps its cost."""
        unstated = {k: x for k, x in SAFE_CHAIN.items() if k not in self.table.model_fields_set}
        self.table = self.table.model_copy(update=unstated)
        if "fit" in unstated:
            self.notes.append(
                "the fit is closest where a hedge of this deal trades; "
                'chain.fit = "even" turns that off'
            )
        for key, (default, effect) in SAFE_HEDGE.items():
            if key not in self.data["hedge"]:
                self.data["hedge"][key] = default
                self.proposed.append(f"hedge.{key}")
                self.notes.append(f"{effect}; hedge.{key} = {_short(not default)} turns that off")

    def _usual_limits(self) -> None:
        """They are for new orders, and must not force a change on a position that covers."""
        limits = {} if self.position else usual_limits(self.option, self.chain)
        for key, limit in limits.items():
            if key not in self.data["trade"]:
                self.data["trade"][key] = limit
                self.proposed.append(f"trade.{key}")
                self.notes.append(f"trade.{key} is {limit:g} by default; set it to allow more")

    def _fill(self, name: str, table: dict[str, Any]) -> None:
        stated = {*self.data[name], *(self.data.get("dynamics") or () if name == "heston" else ())}
        if added := {key: x for key, x in table.items() if key not in stated}:
            self.data[name] |= added
            shown = ", ".join(f"{key} {_short(x)}" for key, x in added.items())
            self.notes.append(f"[{name}] from the chain: {shown}")

    def _read(self, given: Any, dates: Dates) -> Chain:
        data, origin = self.data, self.origin
        chain = given.get("file") if isinstance(given, dict) else None
        if isinstance(chain, Chain):
            given["file"] = str(chain.path)
        for key in ("date", "expiry"):
            if isinstance(given, dict) and key in given:
                given[key] = dates.day(f"chain.{key}", given[key])
        self.table = table = origin.validate(ChainTable, given, ("chain",))
        for name in ("option", "market", "heston", "uncertainty", "model_error", "hedge", "trade"):
            if not isinstance(data.setdefault(name, {}), dict):
                raise origin.error(name, "must be a table")
        undated = {key: x for key, x in data["market"].items() if key in ("spot", "date")}
        today = origin.validate(Market, {"spot": 1, "rate": 0} | undated, ("market",)).date
        if table.date and today and today != table.date:
            raise origin.error("chain.date", f"differs from market.date, {today}")
        if not self._needs_a_fit() and (idle := {"history", "caution"} & set(given)):
            cause = (
                "shapes a proposal of ranges from the chain, but none is made when a case "
                "states all of [heston]"
            )
            raise origin.error(f"chain.{min(idle)}", f"{cause}; remove either this key or [heston]")
        self.files = origin.validate(Files, data.get("files", {}), ("files",))
        if isinstance(chain, Chain):
            return chain
        dated = table.model_copy(update={"date": table.date or today})
        options = dated.reading(self.files)
        # A currency sheet needs a market to be read at all. Curves may have dates, which need the
        # sheet's, so zero stands in for each rate here: every use of the sheet names its market.
        rate, dividend = (0.0 if x in data["market"] else None for x in ("rate", "dividend"))
        options = replace(options, rate=rate, dividend=dividend, market_spot=undated.get("spot"))
        return read(self.base / table.file, options)

    @property
    def _pricer(self) -> object:
        solve = self.data.get("solve")
        return solve.get("pricer") if isinstance(solve, dict) else None

    def _needs_a_fit(self) -> bool:
        """Not if the case states Heston's parameters, or has a pricer with its own."""
        stated = self.data.get("dynamics")
        stated = stated if isinstance(stated, dict) else {}
        own = stated and not is_built_in(self._pricer)
        return not (own or set(PARAMETERS) <= {*self.data["heston"], *stated})

    def _option(self, dates: Dates) -> Option:
        given = self.data["option"]
        if "maturity" in given:
            given["maturity"] = dates.years(
                "option.maturity", given["maturity"], self.chain.date, "chain.date"
            )
        schedule = self.position.schedule if self.position else None
        dates.window(given, self.chain.date, "chain.date")
        dates.observations(given, self.chain.date, schedule, "chain.date")
        stated = self.origin.validate(Option, given, ("option",))
        maturity = stated.maturity
        if self.chain.over_the_counter and self.chain.date:  # A ticket names a day.
            maturity = max(round(365 * maturity), 1) / 365
        given["maturity"] = listed_maturity(self.chain, maturity) or maturity
        opens, closes = stated.live
        if stated.window and closes >= min(stated.maturity, given["maturity"]):
            given["window"] = [opens, given["maturity"]]  # It still lasts to the maturity.
        option = self.origin.validate(Option, given, ("option",))
        dates.require_observations(option, self.chain.date)
        return option

    def _implied(self) -> dict[str, Any]:
        chain, horizon = self.chain, last_expiry(self.chain, self.option.maturity)
        known = {name: self.data["market"].get(name) for name in ("spot", "rate", "dividend")}
        stated = self.origin.validate(
            Market, {"spot": 1, "rate": 0} | self.data["market"], ("market",)
        )
        known["drops"] = stated.drops
        trade = {"multiplier": chain.multiplier} | (TICKETS if chain.over_the_counter else {})
        found = {"market": {"date": chain.date}, "trade": trade}
        if self._needs_a_fit():
            known["hedged_with"] = fitted_types(self.option, self.table.fit)
            key = (chain.quotes.to_csv() + repr((known, horizon, chain.spot, chain.path))).encode()
            if key not in _last_fit:
                _last_fit.clear()
                _last_fit[key] = fit(chain, **known, horizon=horizon)
            today = _last_fit[key]
            self.warnings += today.warnings
            advice = "`mark` gives the unwind" if self.position else "correct the barrier or type"
            if cause := self.option.why_hit(today.market["spot"]):
                raise self.origin.error("option.barrier", f"{cause}; {advice}")
            return (
                found
                | {"market": today.forwards.curved, "heston": today.heston}
                | self._proposed(today)
            )
        if None in known.values():
            implied = forwards.infer(chain, **known, horizon=horizon)
            self.warnings += implied.warnings
            return found | {"market": implied.curved}
        return found

    def _proposed(self, today: Fit) -> dict[str, Any]:
        """The robustness, in the form that the case's own keys can complete."""
        how = {"earlier": self._earlier(today), "caution": self.table.caution}
        tables = proposal_for(self.option, self.chain, today, **how).tables
        stated = {*self.data["uncertainty"], *self.data["model_error"]}
        if stated & {"absolute", "relative", "correlation"}:
            tables["model_error"] = price_error(today)[0]
        elif self.option.if_hit.vanillas and not stated >= {*IN_VOLATILITY, "misfit"}:
            tables["model_error"] |= {"owed": True}
        if stated & {"matrix", "function"}:
            del tables["model_error"]
        if stated & {"ellipsoid", "scenarios"}:
            del tables["uncertainty"]
        return tables

    def _earlier(self, today: Fit) -> list[Fit]:
        """Fits of the history's days before the chain's."""
        if self.table.history is None:
            return []
        from superhedge.market.history import read_history

        path, date, horizon = self.base / self.table.history, self.chain.date, self.option.maturity
        if not path.exists():
            raise self.origin.error("chain.history", f"{path} does not exist")
        if date is None:
            raise self.origin.error("chain.history", "needs today's date: set chain.date")
        any_day = self.table.model_copy(update=dict.fromkeys(("date", "expiry", "spot")))
        rate, fits, faults = self.data["market"].get("rate"), [], []
        options = replace(any_day.reading(self.files), dividend=self.data["market"].get("dividend"))
        past = read_history(path, options, rate=rate)
        how: dict[str, Any] = {"rate": rate, "horizon": horizon, "like": today}
        how["hedged_with"] = fitted_types(self.option, self.table.fit)
        for day in (days := days_to_fit(past.dates, date, horizon)):
            try:
                fits.append(fit(past.chain(day), **how))
            except InputError as fault:
                faults.append(str(fault))
        if faults:
            self.warnings.append(f"{len(faults)} of {len(days)} earlier days fail: {faults[0]}")
        if not fits:
            cause = f"has no usable day in the year before {date}"
            self.warnings.append(f"{path}: {cause}, so the ranges and errors are the defaults")
        return fits

    def _pick(self) -> None:
        self.data["hedge"]["instruments"] = self.table.file
        market = self.origin.validate(Market, self.data["market"], ("market",))
        hedge, option = self.data["hedge"], self.option
        try:
            chain = self._offered(market)
            chain = in_held_series(chain, self.position) if self.position else chain
            terms = chain, option, self.table, self.origin, market
            every, notes, warnings = pick(*terms, forward=hedge.get("forward") is True)
            if "forward" not in hedge and lacks_a_strike(every, option):
                self._fill("hedge", {"forward": True})
                every, notes, warnings = pick(*terms, forward=True)
            choices = self._by_liquidity(every, market.spot)
            if self.position:
                warnings += with_held(every, chain, self.position)[1]
                choices = [
                    replace(x, instruments=with_held(x.instruments, chain, self.position)[0])
                    for x in choices
                ]
        except InputError as fault:
            self.obstacle = str(fault)
            return
        self.choices, self.about_instruments = choices, warnings
        self.notes += notes
        # A forward replaces an option only with cash, and a margin at maturity needs some too.
        outlive = (every.maturity > option.maturity).any()
        if outlive or hedge.get("forward") or self.chain.over_the_counter:
            self._fill("hedge", {"cash": True})
        if option.payout and self.chain.over_the_counter:
            # It is a spread of calls or puts, whose size is the payout over the strikes' distance.
            most = float(f"{50 * max(1, 10 * option.payout / market.spot):.1g}")
            self._fill("hedge", {"bounds": [-most, most]})

    def _by_liquidity(self, every: Instruments, spot: float) -> list[Choice]:
        """A dealer makes any contract, so only a listed chain is narrowed."""
        if self.table.min_open_interest != "auto" or self.chain.over_the_counter:
            return [Choice(every)]
        is_stated = "max_expiries" in self.table.model_fields_set
        expiries = self.table.max_expiries if is_stated else liquidity.EXPIRIES
        self.usual = liquidity.busy(every, self.option, spot, expiries)
        trade = self.origin.validate(Trade, self.data["trade"], ("trade",))
        is_known = "multiplier" in trade.model_fields_set
        multiplier = trade.multiplier if is_known else usual_multiplier(every)
        units = trade.size(spot)
        contracts = units / multiplier if units and not isinstance(multiplier, str) else None
        return liquidity.choices(every, self.usual, self.option, spot, contracts)

    def _offered(self, market: Market) -> Chain:
        """Over the counter, contracts are made for the deal, and priced in its market."""
        chain, option = self.chain, self.option
        if chain.dealer is None:
            return chain
        if option.maturity > (last := chain.quotes["maturity"].max()) + 7 / 365:
            cause = f"is after the last tenor, {last:.3g} years, whose volatilities are used"
            self.warnings.append(self.origin.say("option.maturity", cause))
        dealer = chain.dealer.under(market.spot, market.rate, market.dividend)
        terms = option.maturity, option.strikes, option.barriers, [x.type for x in option.vanillas]
        contracts = for_deal(dealer, *terms)
        if self.position:
            contracts = pd.concat([contracts, live_options(self.position, chain)[CONTRACT]])
        return dealer.priced(contracts)


def usual_limits(option: Option, chain: Chain) -> dict[str, float]:
    """Keys of [trade], on an exchange. The hedge of a payout is as large as the payout makes it."""
    if chain.over_the_counter:
        return {}
    return {"max_legs": MOST_LEGS} | ({} if option.payout else {"max_gross": MOST_GROSS})


def fitted_types(option: Option, choice: object) -> list[str]:
    """`hedged_with`, for a value of `chain.fit`."""
    return option.useful_types if choice == "deal" else []


def proposal_for(option: Option, chain: Chain, today: Fit, **how: Any) -> Proposal:
    """`how` is as for `tailor`."""
    unhit = last_expiry(chain, option.maturity) > option.maturity
    how |= {"observations": option.observations(chain.date), "live": option.live}
    return tailor(today, option.barriers, option.maturity, unhit=unhit, **how)


def _short(given: object) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, list) and isinstance(given[0], list):
        return f"a curve over {len(given)} expiries"
    if isinstance(given, dict):
        return f"{given['share']:.2%} by {given['t']:.4g} years"
    if isinstance(given, list):
        return f"[{', '.join(map(_short, given))}]"
    return f"{given:.6g}" if isinstance(given, float) else str(given)
