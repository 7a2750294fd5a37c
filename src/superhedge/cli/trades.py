"""`superhedge trades`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, flag, print_json, warn
from superhedge.cli.solve import EXIT, load, log_round, show
from superhedge.reports.text import bound_lines, facts, money, table, where

if TYPE_CHECKING:
    from superhedge.desk.orders import Trades


@app.command()
def trades(
    case: Annotated[Path, argument("CASE", "A case file, or a term sheet.")],
    hedge: Annotated[Path | None, argument("[HEDGE.csv]", "A portfolio. [default: solve]")] = None,
    chain: Annotated[Path | None, flag("FILE", "An option chain.")] = None,
    notional: Annotated[
        float | None, flag(None, "The deal's size in currency, at today's spot.")
    ] = None,
    multiplier: Annotated[
        float | None, flag(None, "Units in a contract. [default: the chain's]")
    ] = None,
    certify: Annotated[bool, typer.Option(help="Bound the slack of the orders.")] = True,
    settings: common.Settings = None,
    out: common.RunFolder = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """List the orders in whole contracts, with few legs, never dearer than the model-free hedge."""
    from superhedge.desk import holding, orders
    from superhedge.solving import run_folder

    flags = {"chain.file": chain and chain.absolute(), "trade.multiplier": multiplier}
    given: dict[str, Any] = {key: x for key, x in flags.items() if x is not None}
    if notional is not None:
        given |= {"trade.notional": notional, "trade.units": None}
    loaded = load(case, common.overrides(settings) | given)
    orders.deal_size(loaded)
    folder = out or run_folder.default_folder(case)
    holding.contract_size(loaded)
    with common.quiet_output():
        if hedge is None:
            result, found = orders.solved_and_saved(loaded, folder, force, certify, log_round)
            folder = result.folder or folder
        else:
            found = orders.trades(loaded, hedge, certify=certify)
            found.save(folder, force)
    if found is None:
        show(result, as_json)
        raise typer.Exit(EXIT.get(result.status, 1))
    warn(dict.fromkeys(found.warnings))
    if as_json:
        tables = {name: getattr(found, name).to_dict("records") for name in ("orders", "hedge")}
        public = {name: x for name, x in vars(found).items() if not name.startswith("_")}
        print_json(public | tables | {"rounded": found.rounded.summary(), "folder": folder})
    else:
        _show(found, loaded.tables.market.spot, folder)


def _show(found: "Trades", spot: float, folder: Path) -> None:
    more = {"price_in_coin": ("in coin", ".6g"), "volatility": ("volatility", ".3%")}
    more = {name: shown for name, shown in more.items() if name in found.orders}
    tickets = "notional" in found.orders
    rows = (
        (
            *(str(order[name]) for name in ("symbol", "side", "type")),
            format(order["expiry"], "" if isinstance(order["expiry"], str) else ".4f"),
            "" if order["type"] == "cash" else f"{order['strike']:.10g}",
            f"{order['notional' if tickets and order['type'] != 'cash' else 'quantity']:,.15g}",
            f"{order['price']:.6g}",
            f"{order['amount']:,.2f}",
            *(
                "" if math.isnan(order[x]) else format(order[x], form)
                for x, (_, form) in more.items()
            ),
        )
        for order in found.orders.to_dict("records")
    )
    header = (
        "symbol",
        "side",
        "type",
        "expiry",
        "strike",
        "notional" if tickets else "quantity",
        "price",
        "paid",
    )
    listed = (
        table([*header, *(name for name, _ in more.values())], rows, left=4)
        if len(found.orders)
        else "There is nothing to trade."
    )
    print(f"\n{listed}\n")
    check = found.rounded
    slack = f"{money(check.worst_slack, spot)} per option, at {where(check.worst_scenario)}"
    kind = "the model-free hedge, held to maturity" if found.model_free else "the Heston hedge"

    def amount(total: float | None) -> str:
        if total is None:
            return "none exists, or no option that expires with the deal is quoted"
        return f"{total:,.2f} ({total / found.units:.6g} per option)"

    unit = f"a listed contract is {found.multiplier:g} units"
    unit = "an option's notional is in the foreign currency" if tickets else unit
    lines = [
        ("Deal", f"{found.units:,.2f} options; {unit}"),
        ("Ordered", f"{kind}, in {found.legs} leg{'s' * (found.legs != 1)}"),
        ("Total paid", amount(found.cost)),
        ("Before rounding", amount(found.unrounded_cost)),
        ("Model-free", amount(found.model_free_cost)),
        ("Worst slack", slack),
        *[("Cash to cover", f"{found.cash_to_cover:,.2f}, in the list")] * (not check.holds),
        *bound_lines(found.slack_bound, found.certified, lambda x: money(x, spot)),
        ("Evidence", check.evidence),
        ("Orders", str(folder / "trades.csv")),
    ]
    print(facts(lines))
