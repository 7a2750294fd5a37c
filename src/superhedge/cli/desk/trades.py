"""`superhedge trades`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.cli.solve import EXIT, load, log_round, show
from superhedge.reports.writing.text import (
    bound_lines,
    cents,
    direction,
    facts,
    money,
    payment,
    table,
    where,
)

if TYPE_CHECKING:
    import pandas as pd

    from superhedge.cases.case import Case
    from superhedge.desk.orders import Trades

COLUMNS = {
    **{name: (name, ".4f") for name in ("symbol", "series", "side", "type", "expiry")},
    "strike": ("strike", ".10g"),
    **{name: (name, ",.15g") for name in ("quantity", "notional")},
    "price": ("price", ".6g"),
    "amount": ("paid", ",.2f"),
    "fee": ("of it fees", ",.2f"),
    "price_in_coin": ("in coin", ".6g"),
    "volatility": ("volatility", ".3%"),
    "open_interest": ("open interest", ",.0f"),
    "held_before": ("held before", ",.15g"),
}
_CLOSING = (("buy back", "sell"), ("repay", "withdraw"))  # an option or cash, short or long


@app.command(epilog=example("superhedge trades data/example-terms.toml"))
def trades(
    case: Annotated[
        Path,
        argument(
            "CASE",
            "A case file, or a term sheet: a short case that takes its market from a file of "
            "quotes.",
        ),
    ],
    hedge: Annotated[
        Path | None,
        argument(
            "[HEDGE.csv]", "The weights of a hedge that you already have. [default: solve the case]"
        ),
    ] = None,
    chain: Annotated[
        Path | None, flag("FILE", "The file of option quotes to trade at. [default: the case's]")
    ] = None,
    position: Annotated[
        Path | None,
        flag("FILE", "A file of the contracts that you already hold. Only the change is ordered."),
    ] = None,
    notional: Annotated[
        float | None, flag(None, "The deal's size in currency, at today's spot.")
    ] = None,
    multiplier: Annotated[
        float | None,
        flag(
            None, "How many units of the underlying one contract is for. [default: from the quotes]"
        ),
    ] = None,
    certify: Annotated[
        bool,
        typer.Option(
            help="Whether to bound the slack of the orders from below over the whole uncertainty "
            "set, as well as search it."
        ),
    ] = True,
    time_limit: Annotated[
        float | None,
        flag(
            "SECONDS",
            "When to stop, and give the best orders that are verified by then. [default: the "
            "case's solve.time_limit, or 120, or 60 for each barrier of a larger book]",
        ),
    ] = None,
    settings: common.Settings = None,
    out: common.RunFolder = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Turn a hedge into orders for whole contracts.

    It looks for a hedge with few legs (different contracts), rounds it, and checks the rounded
    portfolio's slack: its value less what is owed, at a barrier hit or at maturity, in every market
    state of the case's uncertainty set.

    The model-free hedge is one that is held to maturity and covers the option at any final spot. If
    it is cheaper, it is ordered instead. The orders are only written to a file; nothing is sent to
    a broker.
    """
    from superhedge.desk import desk, orders
    from superhedge.solving import run_folder

    flags = {"chain.file": chain and chain.absolute(), "trade.multiplier": multiplier}
    flags["trade.position"] = position and position.absolute()
    flags["solve.time_limit"] = time_limit
    given: dict[str, Any] = {key: x for key, x in flags.items() if x is not None}
    if notional is not None:
        given |= {"trade.notional": notional, "trade.units": None}
    loaded = load(case, common.overrides(settings) | given)
    orders.deal_size(loaded)
    folder = out or run_folder.default_folder(case)
    desk.contract_size(loaded)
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
        print_json(tables | found.summary() | {"folder": folder})
    else:
        _show(found, found.case, folder, certify)


def _table(orders: "pd.DataFrame") -> str:
    """Without the columns that are blank, or that a ticket's notional repeats."""
    is_cash, shown = orders["type"] == "cash", dict[str, list[str]]()
    orders = orders.assign(fee=orders["fee"].where(orders["fee"] > 0))
    if "notional" in orders:
        notional = orders["notional"].mask(is_cash, orders["quantity"])
        orders = orders.assign(notional=notional).drop(columns="quantity")
    for name, (header, form) in COLUMNS.items():
        cells = [
            x if isinstance(x, str) else "" if x != x else format(x, form)
            for x in orders.get(name, ())
        ]
        shown |= {header: cells} if any(cells) else {}
    return table(list(shown), zip(*shown.values(), strict=True), left=[*shown].index("expiry") + 1)


def _sales(position: "pd.DataFrame") -> str:
    """What each barrier's sub-portfolio holds. Empty if none holds anything."""
    held = position[position["sold_at"].notna() & (position["quantity"] != 0)]
    rows = [
        [
            row["sold_at"],
            _CLOSING[row["type"] == "cash"][row["quantity"] > 0],
            row["type"],
            str(row["expiry"]),
            "" if row["type"] == "cash" else f"{row['strike']:.10g}",
            f"{abs(row['quantity']):,.15g}",
        ]
        for row in held.to_dict("records")
    ]
    return table(["at", "side", "type", "expiry", "strike", "quantity"], rows, 4) if rows else ""


def _show(found: "Trades", case: "Case", folder: Path, certify: bool) -> None:
    from superhedge.reports.exposure import exposure_lines
    from superhedge.reports.terms import Terms

    changes, tickets = "held_before" in found.orders, "notional" in found.orders
    book, check = case.book, found.rounded
    nothing = f"The position still covers the {'book' if book else 'option'}. " * changes
    nothing += "There is nothing to trade."
    print(f"\n{_table(found.orders) if len(found.orders) else nothing}\n")
    if book and (sales := _sales(found.position)):
        print(f"To sell out at each barrier:\n\n{sales}\n")
    is_held = found.model_free or not case.hedging(run_code=False).has_scenarios
    kind = "the model-free hedge, held to maturity" if is_held else "the Heston hedge"

    def per_option(amount: float) -> str:
        return money(amount, case.tables.market.spot * (book.size if book else 1))

    def total(paid: float) -> str:
        if not book:
            return payment(paid, found.units)
        return cents(abs(paid)) + " received" * (direction(paid) == "received")

    unit = f"a listed contract is {found.multiplier:g} unit{'s' * (found.multiplier != 1)}"
    unit = "an option's notional is in the foreign currency" if tickets else unit
    ordered = f"{kind}, in {found.legs} leg{'s' * (found.legs != 1)}"
    if changes:
        ordered = "nothing" if found.orders.empty else f"a change to {ordered}"
    model_free = "none exists, or no option that expires with the deal is quoted"
    if found.model_free_cost is not None:
        model_free = total(found.model_free_cost)
        model_free += ", to change to that hedge" if changes else ""
    if book:
        size = ("Book", f"{book.terms}; {unit}")
        slack = f"{per_option(check.worst_slack)}, at {where(check.worst_scenario)}"
    else:
        size = ("Deal", f"{found.units:,.2f} options; {unit}")
        place = Terms(case.setting(run_code=False), 1).where(check.worst_scenario)
        slack = f"{per_option(check.worst_slack)} per option, {place}"
    lines = [
        size,
        ("Ordered", ordered),
        (f"Total {direction(found.cost)}", total(abs(found.cost))),
        ("Before rounding", total(found.unrounded_cost)),
        ("Model-free", model_free),
        *(exposure_lines(found.exposure) if found.exposure else ()),
        ("Worst slack", f"{slack} (the tolerance is {per_option(-check.tolerance)})"),
    ]
    if not check.holds:
        cover = f"{found.cash_to_cover:,.2f}; it is in the list, and makes up for that slack"
        lines.append(("Cash to cover", cover))
    certified = found.certified if certify else None
    lines += bound_lines(found.slack_bound, certified, per_option, check.tolerance)
    lines += [
        ("Evidence", check.evidence),
        ("Orders", str(folder / "trades.csv")),
        ("Position", str(folder / "position.csv")),
    ]
    print(facts(lines))
