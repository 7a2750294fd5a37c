"""`superhedge mark`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.cli.desk.chain import chain_arguments, with_chain_flags
from superhedge.reports.exposure import desk_greeks
from superhedge.reports.writing.text import cents, direction, facts, money, table, where

if TYPE_CHECKING:
    from superhedge.desk.marking.mark import Mark

NOTES = {"model": "no quote", "settled": "expired", "unknown": "expired; LEFT OUT"}
VERDICTS = {
    "covers": "the hedge covers the deal",
    "marginal": "the hedge holds as it was made; today's newly proposed set asks for a little more",
    "short_today": "the hedge FALLS SHORT in today's market; `trades --position` orders a change",
    "fails": "the hedge FAILS in the set that it was made for",
}


@app.command(
    epilog=example(
        "superhedge trades data/example-terms.toml --out runs/out/deal",
        "superhedge mark runs/out/deal --chain data/example-chain-july.csv",
    )
)
@with_chain_flags
def mark(
    run: Annotated[
        Path, argument("RUN", "The folder that `trades` wrote when the hedge was ordered.")
    ],
    chain: Annotated[Path, flag("FILE", "The file of today's option quotes.")],
    position: Annotated[
        Path | None,
        flag("FILE", "A file of the contracts that you hold. [default: the run's position]"),
    ] = None,
    hit: Annotated[
        list[str] | None,
        flag(
            "[BARRIER=]DATE",
            "The day on which the barrier was hit, if spot has since moved back. In a book, name "
            "the barrier, as in 115=2026-06-19. May be repeated.",
        ),
    ] = None,
    settled: Annotated[
        list[str] | None,
        flag(
            "DATE=SPOT",
            "The spot at which options of a past expiry settled, as in 2026-06-19=121.5. May be "
            "repeated.",
        ),
    ] = None,
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    *,
    save_position: Annotated[
        Path | None,
        flag(
            "FILE",
            "Write the position after today's orders, with its hits and settlements, for the next "
            "mark's --position.",
        ),
    ] = None,
    save_book: Annotated[
        Path | None, flag("FILE", "Write the deals that are left, as a book for `trades`.")
    ] = None,
    force: common.Force = False,
    settings: common.Settings = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Value a traded hedge on a later day's quotes.

    While the barrier has not been hit, it checks that the position still covers the option. After a
    hit, it lists the orders that close the position, and what is left once the option's holder is
    paid. For a book, the orders sell only what hedged that barrier, and the rest is checked.
    """
    from superhedge.desk.marking.mark import mark as marked

    with common.quiet_output():
        found = marked(
            run,
            chain,
            position=position,
            hit=hit,
            settled=common.numbers(settled, "--settled", "DATE=SPOT, such as 2026-06-19=121.5"),
            overrides=common.overrides(settings),
            rate=rate,
            dividend=dividend,
            **chain_arguments(reading),
        )
    found.save(save_position, save_book, force)
    warn(found.warnings)
    if as_json:
        print_json(found.summary())
        return
    parts = [_legs(found)]
    if _is_a_book(found):
        parts += [_deals(found), _barriers(found)]
    parts += [facts([*_values(found), *_cover(found)]), _greeks(found), _events(found)]
    parts += [_ticket(found), _next(found, save_position)]
    print("\n\n".join(filter(None, parts)))


def _is_a_book(found: "Mark") -> bool:
    return found.events is not None


def _amount(total: float | None) -> str:
    return "not known" if total is None else cents(total)


def _terms(row: dict[Any, Any]) -> tuple[str, ...]:
    strike = "" if row["type"] == "cash" else f"{row['strike']:.10g}"
    return row["type"], row["expiry"], strike, f"{row['quantity']:,.15g}"


def _legs(found: "Mark") -> str:
    rows = (
        (
            x["symbol"] or x["series"],
            *_terms(x),
            *(f"{x[name]:.6g}" for name in ("bid", "ask")),
            _amount(x["value"]),
            *_sold_at(x),
            NOTES.get(x["source"], ""),
        )
        for x in found.legs.to_dict("records")
    )
    header = "symbol", "type", "expiry", "strike", "held", "bid", "ask", "value"
    return table((*header, *_sold_at_header(found), "note"), rows, 3)


def _sold_at(row: dict[Any, Any]) -> list[str]:
    return [row["sold_at"]] if "sold_at" in row else []


def _sold_at_header(found: "Mark") -> list[str]:
    return ["sold at"] if _is_a_book(found) else []


def _number(level: float) -> str:
    return "" if math.isnan(level) else f"{level:.10g}"


def _deals(found: "Mark") -> str:
    rows = (
        (
            *(x[name] for name in ("name", "type", "maturity", "state")),
            _number(x["strike"]),
            x["barrier"],
            f"{x['quantity']:,.15g}",
            cents(x["value"]),
        )
        for x in found.deals.to_dict("records")
    )
    header = "deal", "type", "maturity", "state", "strike", "barrier", "quantity", "value"
    return table(header, rows, left=4)


def _barriers(found: "Mark") -> str:
    rows = [
        (
            x["barrier"],
            f"HIT on {x['hit_date']}" if x["state"] == "hit" else x["state"],
            _number(x["level"]),
            f"{x['distance']:+.2%}",
            str(x["deals"]),
        )
        for x in found.barriers.to_dict("records")
    ]
    return table(("barrier", "state", "level", "from spot", "deals"), rows, 2) if rows else ""


def _events(found: "Mark") -> str:
    if found.events is None or found.events.empty:
        return ""
    rows = (
        (
            str(x["date"]),
            f"hit of {x['barrier']}" if x["barrier"] else _settlement(x["spot"]),
            *(cents(x[name]) for name in ("proceeds", "paid_out", "surplus")),
            "new" if x["new"] else "",
        )
        for x in found.events.to_dict("records")
    )
    return table(("date", "event", "proceeds", "paid out", "surplus", ""), rows, left=2)


def _settlement(spot: float) -> str:
    return "settlement" if math.isnan(spot) else f"settlement at {spot:.10g}"


def _next(found: "Mark", saved: Path | None) -> str:
    if saved:
        return f"Once any orders are filled, pass --position {saved} to the next mark."
    if _is_a_book(found) and found.surplus is not None:
        return "The next mark must know of this: add --save-position FILE, and then pass that file."
    return ""


def _state(found: "Mark") -> str:
    """Of the barrier, or in a book of the nearest one that is live."""
    left = f"{(found.maturity - found.date).days} days are left"
    if found.barrier is None or found.distance is None:
        state = left if len(found.book) else "no deal is left"
        return f"none{' is live' if _is_a_book(found) else ''}; {state}"
    way = f"{abs(found.distance):.2%} {'above' if found.distance > 0 else 'below'} spot"
    if _is_a_book(found):
        return f"{found.barrier:.10g} is the nearest that is live, {way}; {left}"
    states = {
        "live": f"{way}; no hit is known; {left}",
        "hit": f"HIT on {found.hit_date}",
        "matured": f"no hit is known; the deal matured on {found.maturity}",
    }
    if found.barriers.empty:  # Only the final spot counts.
        states |= {"live": f"{way}; {left}", "matured": f"the deal matured on {found.maturity}"}
    return f"{found.barrier:.10g}, {states[found.status]}"


def _owed(found: "Mark") -> list[tuple[str, str]]:
    value, net = _amount(found.option_value), _amount(found.net)
    deal, premium = ("sold", "received") if found.side == "super" else ("bought", "paid")
    if _is_a_book(found):
        if found.paid_out:
            value += f", of which {cents(found.paid_out)} has fallen due"
        if found.net is not None:
            net += ", not counting the deals' premiums"
        return [("Deals' value", value), ("Hedge and deals", net)]
    if found.net is not None:
        net += f", not counting the premium that you {premium} for the option"
    value += f", for {found.units:,.2f} options {deal}"
    return [("Option's value", value), ("Hedge and option", net)]


def _values(found: "Mark") -> list[tuple[str, str]]:
    paid = ("Paid so far", "not known")
    if found.paid is not None:
        paid = (f"{direction(found.paid).capitalize()} so far", cents(abs(found.paid)))
    return [
        ("Date", f"{found.date}, spot {found.spot:.8g}"),
        ("Barrier", _state(found)),
        paid,
        ("Value at mid", _amount(found.value)),
        ("At bid and ask", _amount(found.liquidation)),
        ("Hedge's profit", _amount(found.profit)),
        *_owed(found),
    ]


def _cover(found: "Mark") -> list[tuple[str, str]]:
    checks = {
        "Slack, run's set": (found.worst_slack, found.worst_scenario, found.covers),
        "Slack, today's set": (
            found.worst_slack_today,
            found.worst_scenario_today,
            found.covers_today,
        ),
    }
    lines = []
    scale = found.spot * found.units if _is_a_book(found) else found.spot
    for name, (slack, place, covers) in checks.items():
        if place is None or slack is None:
            if found.status == "live" or (_is_a_book(found) and len(found.book)):
                lines.append((name, "left out; see the warnings"))
            continue
        size = "no limit" if place["event"] == "slope" and not covers else money(slack, scale)
        if covers:
            verdict = "covers, within the tolerance" if size.startswith("-") else "covers"
        elif found.verdict == "marginal":
            verdict = f"marginal, {-slack / scale:.3%} of spot"
        else:
            verdict = "FALLS SHORT"
        per = "for the book" if _is_a_book(found) else "per option"
        lines.append((name, f"{verdict}: {size} {per}, at {_place(place)}"))
    if found.outside is not None:
        lines.append(("Today's fit", _fit(found.outside, found.held_to_maturity)))
    if found.verdict:
        verdict = VERDICTS[found.verdict]
        if _is_a_book(found):
            verdict = verdict.replace("the deal", "the deals that are left")
        lines.append(("Verdict", verdict))
    return lines


def _place(scenario: dict[str, Any]) -> str:
    """With a date and a volatility, where a solve has years and a variance."""
    at = where({key: scenario[key] for key in ("event", "sold_at", "t", "spot") if key in scenario})
    years = f"{scenario['t']:.5g}"
    at = at.replace(f" at t {years},", " with").replace(f"t {years}, ", "")
    at = at.replace(f"the expiry {years}", "an expiry")
    if scenario["event"] in ("hit", "unhit") and "v" in scenario:
        at += f", volatility {scenario['v'] ** 0.5:.1%}"
    return f"{at}, on {scenario['date']}"


def _fit(outside: list[str], held_to_maturity: bool) -> str:
    if not outside:
        return "lies in the run's set"
    if held_to_maturity:
        return "has left the run's set, which does not matter to a hedge that is held to maturity"
    return f"has LEFT the run's set: {'; '.join(outside)}"


def _greeks(found: "Mark") -> str:
    if found.greeks is None:
        return ""
    shown = {name: desk_greeks(greeks, found.spot) for name, greeks in found.greeks.items()}
    rows = ((name, *map(cents, greeks.values())) for name, greeks in shown.items())
    return table(("", *shown["net"]), rows)


def _ticket(found: "Mark") -> str:
    if found.surplus is None:
        return ""
    outcome = "Surplus" if found.surplus >= 0 else "SHORTFALL"
    size = abs(found.surplus)
    total = _amount(size)
    if not _is_a_book(found):
        total += f" ({money(size / found.units, found.spot)} per option)"
    if found.surplus < 0 and found.held_to_maturity and found.covers:
        return (
            f"Hold: this position covers the deal at maturity. To sell it now would lose {total}."
        )
    rows = (
        (
            x["symbol"] or x["series"],
            x["side"],
            *_terms(x),
            f"{x['price']:.6g}",
            _amount(x["amount"]),
            *_sold_at(x),
        )
        for x in found.orders.to_dict("records")
    )
    header = ["symbol", "side", "type", "expiry", "strike", "quantity", "price", "paid"]
    header += _sold_at_header(found)
    ticket = table(header, rows, left=4) if len(found.orders) else "There is nothing to trade."
    after = "after what the deal owes" if found.side == "super" else "with what the option pays you"
    if _is_a_book(found):
        after = "from the new events, after what the deals pay"
    if found.fees:
        after += f", and net of {_amount(found.fees)} of fees"
    if (found.legs["source"] == "unknown").any():
        after += ", WITHOUT the legs left out"
    lines = [(outcome, f"{total}, {after}")]
    if len(found.orders):
        paid = found.orders["amount"].sum()
        lines.insert(0, (f"Total {direction(paid)}", cents(abs(paid))))
    return f"{ticket}\n\n{facts(lines)}"
