"""Value each portfolio that fell short in a backtest, in four ways.

python benchmarks/history/shortfalls.py PLAN FOLDER
"""

import argparse
import dataclasses
import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.desk.backtest.plan import read_plan
from superhedge.pricing.carry import Carried
from superhedge.pricing.heston import Vanillas


def under_the_fit(plan, history, deal, positions):
    """With the fit of the day of the hit, at the barrier and at the close."""
    hit = datetime.date.fromisoformat(deal.hit_date)
    legs = pd.DataFrame(positions, columns=["type", "expiry", "strike", "weight"])
    legs["years"] = (pd.to_datetime(legs["expiry"]) - pd.Timestamp(hit)).dt.days / 365
    spot, years = history.close(hit), max(legs["years"].max(), 7 / 365)
    option = plan.option.on(spot, float, years)
    listed = {"instruments": [{"type": "call", "maturity": years, "strike": spot}]}
    tables = {name: table for name, table in plan.tables.items() if name != "hedge"}
    fitted = dataclasses.replace(plan, tables=tables).case(
        "hit", option=dict(option), chain={"file": history.chain(hit)}, hedge=listed
    )
    setting = fitted.setting()
    # A forward is a call less a put.
    forwards = legs[legs["type"] == "forward"]
    puts = forwards.assign(type="put", weight=-forwards["weight"])
    legs = pd.concat([legs.replace({"type": {"forward": "call"}}), puts])
    cash = legs.loc[legs["type"] == "cash", "weight"].sum() * setting.carry.discount(0, years)
    legs = legs[(legs["type"] != "cash") & (legs["years"] >= 0)]
    terms = legs["years"], legs["strike"], legs["type"] == "call"
    points = setting.today.repeat(2, axis=0)
    points[:, 1] *= deal.barrier / spot, 1
    prices = Carried(setting.carry, Vanillas(*map(np.array, terms))).prices(setting.pricer, points)
    return prices @ legs["weight"].to_numpy() + cash


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plan", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    plan, deals = read_plan(given.plan, None), pd.read_csv(given.folder / "deals.csv")
    history = plan.read_history()
    print(
        "deal, hit, close past the barrier, fit at the barrier, fit at the close, mid, sold (%),",
        "marked legs",
    )
    for deal in deals[deals["shortfall"].eq(True) & deals["hit_date"].notna()].itertuples():
        positions = json.loads((given.folder / deal.folder / "deal.json").read_text())["positions"]
        if (owed := plan.option.if_hit).vanillas:
            positions.append([owed.type, deal.maturity, deal.strike, -1.0])
        values = [*under_the_fit(plan, history, deal, positions)]
        values += [deal.surplus + deal.spread_paid, deal.surplus]
        shares = [abs(deal.hit_spot / deal.barrier - 1), *(x / deal.spot for x in values)]
        print(deal.date, deal.hit_date, *(f"{100 * x:.3f}" for x in shares), deal.marked, sep=", ")


if __name__ == "__main__":
    main()
