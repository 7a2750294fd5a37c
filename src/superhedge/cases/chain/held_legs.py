"""The options that a position holds stay among a chain's instruments, whatever its filters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superhedge.cases.chain.candidates import as_instruments, listed_maturity
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.listed import ListedContract
from superhedge.hedging.instruments import Instruments
from superhedge.market.chain import Chain


def live_options(position: Position, chain: Chain) -> pd.DataFrame:
    """Its options that have not expired, by row, with a `maturity`."""
    rows = position.rows.assign(maturity=position.years(chain.date))
    return rows[rows["type"].isin(["call", "put"]) & (rows["maturity"] > 0)]


def in_held_series(chain: Chain, position: Position) -> Chain:
    """At each expiry that is held, only that series, since two that settle apart do not offset."""
    found = position.find_in(chain)
    held = chain.listed().iloc[found[found >= 0]].drop_duplicates(["maturity", "series"])
    for row in held.index[held["maturity"].duplicated()]:
        cause = (
            "is of another series than the other legs of its expiry, and may settle at a "
            "different price"
        )
        at = int((found == row).argmax())
        raise position.error(at, f"{position.legs[at].name} {cause}; hold one series at an expiry")
    series = {
        name: quotes[~quotes["maturity"].isin(held["maturity"][held["series"] != name])]
        for name, quotes in chain.series.items()
    }
    return replace(chain, series=series)


def with_held(
    picked: Instruments, chain: Chain, position: Position
) -> tuple[Instruments, list[str]]:
    """With the held options that were not picked, which can only be reduced. Also warnings."""
    found, exists, listed = position.find_in(chain), position.exists_in(chain), chain.listed()
    have = picked.listing()
    unquoted = []
    for row in live_options(position, chain).index:
        leg = position.legs[row]
        # Our own file has no typing errors, and a download may leave out far strikes.
        if not (exists[row] or position.units):
            raise position.error(row, f"{leg.name} matches no contract in {chain.path}")
        if found[row] >= 0:
            one = as_instruments(listed.iloc[[found[row]]])
        else:
            years = position.years(chain.date)[row]
            terms = leg.type, listed_maturity(chain, years) or years, [leg.strike]
            one = Instruments.of(*terms, symbol=leg.symbol, series=leg.series)
            unquoted.append(leg.name)
        if not have.find(ListedContract(one.type[0], one.maturity[0], one.strike[0])):
            picked = picked.joined(replace(one, lower=np.zeros(1), upper=np.zeros(1)))
    cause = "these legs have no usable quote, so they are valued by the model and not traded"
    return picked, [f"{chain.path}: {cause}: {'; '.join(unquoted)}"] * bool(unquoted)
