"""Today's fit of Heston's model, how it lies to the run's set, and the set that it proposes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from superhedge.cases.chain.candidates import last_expiry
from superhedge.cases.chain.from_chain import fitted_types, proposal_for
from superhedge.cases.origin import Origin
from superhedge.contracts.deal import Option
from superhedge.desk.marking.today import Today
from superhedge.files import plain
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.model_error import ModelError
from superhedge.hedging.setting import Setting
from superhedge.hedging.state import State
from superhedge.hedging.terms import Heston, Market
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.market.calibration.heston_fit import Fit, fit
from superhedge.pricing.dynamics import LIMITS


@dataclass(frozen=True)
class Fitted:
    today: Today
    fit: Fit
    caution: float | None = None

    @classmethod
    def of(cls, today: Today) -> "Fitted":
        return cls(today, _fit(today))

    def given(self, stated: Mapping[str, Any]) -> "Fitted":
        """With any `heston` that is stated for today, and the `caution` of the proposal."""
        origin = Origin("today's parameters", "", {})
        heston = origin.validate(Heston, self.fit.heston | stated.get("heston", {}), ("heston",))
        return Fitted(self.today, replace(self.fit, heston=dict(heston)), stated.get("caution"))

    @functools.cached_property
    def market(self) -> Market:
        today = self.today
        market = Market(**plain(self.fit.forwards.curved) | {"date": today.date})
        for aged in filter(None, (fate.aged for fate in today.fates)):
            low, high = aged.corridor_at(0.0)
            if low < today.spot < high and not low < market.spot < high:
                # The stated spot decides a hit.
                return market.model_copy(update={"spot": today.spot})
        return market

    def setting(self, option: Option, held: Instruments) -> Setting:
        """Today's market, without any uncertainty. Times count from today."""
        state = State(self.fit.heston, LIMITS, "Heston")
        terms = option, self.market, state, Uncertainty(), ModelError(), held
        return Setting(*terms, self.today.side)

    def instruments(self, live: pd.DataFrame) -> Instruments:
        """The live rows of a valuation, at their quotes."""
        is_forward, half = live["type"] == "forward", (live["ask"] - live["bid"]) / 2
        return Instruments.of(
            live["type"].to_numpy(str),
            [self.today.years(day) for day in live["expiry"]],
            live["strike"].fillna(0.0).to_numpy(float),
            bid=live["bid"].mask(is_forward, -half).to_numpy(float),
            ask=live["ask"].mask(is_forward, half).to_numpy(float),
            lower=-np.inf,
            upper=np.inf,
        )

    def with_proposal(self, now: Setting, option: Option, owed: bool, **how: Any) -> Setting:
        """With the set and the model error that `trades` would propose for this contract."""
        proposal = proposal_for(option, self.today.chain, self.fit, caution=self.caution, **how)
        tables = plain(proposal.tables)
        error = ModelError(**tables["model_error"], owed=owed)
        return replace(now, uncertainty=Uncertainty(**tables["uncertainty"]), model_error=error)

    def outside(self, uncertainty: Uncertainty) -> list[str]:
        """Which of today's parameters have left this set of the run, in words."""
        found = self._causes(self.fit.heston, uncertainty)
        if found and self._again.rms_error <= 1.25 * self.fit.rms_error + 0.1:
            return self._causes(self._again.heston, uncertainty)
        return found

    @functools.cached_property
    def _again(self) -> Fit:
        """Free fits wander along a valley in which prices hardly move, so try the run's kappa."""
        like = replace(self.fit, heston=dict(self.today.case.tables.state.values))
        return _fit(self.today, like)

    def _causes(self, values: dict[str, float], uncertainty: Uncertainty) -> list[str]:
        today, state = self.today, self.today.case.tables.state
        point, (low, high) = np.array([values[x] for x in state.values]), uncertainty.box(state)
        # A fit on the day of the trade repeats a fixed parameter only to the optimiser's precision.
        point = np.where(np.isclose(point, near := point.clip(low, high), 1e-3, 1e-6), near, point)
        if uncertainty.contains(np.array([-today.years(today.start)]), point[None], state)[0]:
            return []
        ranges = zip(state.values, point, low, high, strict=True)
        return [
            f"{name} {x:.4g} is " + (f"not {a:.4g}" if a == b else f"outside [{a:.4g}, {b:.4g}]")
            for name, x, a, b in ranges
            if not a <= x <= b
        ] or ["each parameter is in its range, but together they are not in the set"]


def _fit(today: Today, like: Fit | None = None) -> Fit:
    """Weighted as the run's fit was, or the two could not be compared."""
    tables = today.case.tables
    lasting = (tables.calibration and tables.calibration.chain) or {}
    types = sorted({x for deal in tables.deals for x in fitted_types(deal, lasting.get("fit"))})
    horizon = last_expiry(today.chain, today.years(today.maturity))
    return fit(today.chain, **today.known, horizon=horizon, like=like, hedged_with=types)
