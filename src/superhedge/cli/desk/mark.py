"""`superhedge mark`."""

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
        str | None,
        flag("DATE", "The day on which the barrier was hit, if spot has since moved back."),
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
    settings: common.Settings = None,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Value a traded hedge on a later day's quotes.

    While the barrier has not been hit, it checks that the position still covers the option. After a
    hit, it lists the orders that close the position, and what is left once the option's holder is
    paid.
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
    warn(found.warnings)
    if as_json:
        print_json(found.summary())
    else:
        parts = (
            _legs(found),
            facts([*_values(found), *_cover(found)]),
            _greeks(found),
            _ticket(found),
        )
        print("\n\n".join(filter(None, parts)))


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
            NOTES.get(x["source"], ""),
        )
        for x in found.legs.to_dict("records")
    )
    return table(
        ("symbol", "type", "expiry", "strike", "held", "bid", "ask", "value", "note"), rows, 3
    )


def _values(found: "Mark") -> list[tuple[str, str]]:
    way = f"{abs(found.distance):.2%} {'above' if found.distance > 0 else 'below'} spot"
    state = {
        "live": f"{way}; no hit is known; {(found.maturity - found.date).days} days are left",
        "hit": f"HIT on {found.hit_date}",
        "matured": f"no hit is known; the deal matured on {found.maturity}",
    }
    deal, premium = ("sold", "received") if found.side == "super" else ("bought", "paid")
    net = _amount(found.net)
    if found.net is not None:
        net += f", not counting the premium that you {premium} for the option"
    paid = ("Paid so far", "not known")
    if found.paid is not None:
        paid = (f"{direction(found.paid).capitalize()} so far", cents(abs(found.paid)))
    return [
        ("Date", f"{found.date}, spot {found.spot:.8g}"),
        ("Barrier", f"{found.barrier:.10g}, {state[found.status]}"),
        paid,
        ("Value at mid", _amount(found.value)),
        ("At bid and ask", _amount(found.liquidation)),
        ("Hedge's profit", _amount(found.profit)),
        ("Option's value", f"{_amount(found.option_value)}, for {found.units:,.2f} options {deal}"),
        ("Hedge and option", net),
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
    for name, (slack, place, covers) in checks.items():
        if place is None or slack is None:
            if found.status == "live":
                lines.append((name, "left out; see the warnings"))
            continue
        size = "no limit" if place["event"] == "slope" and not covers else money(slack, found.spot)
        if covers:
            verdict = "covers, within the tolerance" if size.startswith("-") else "covers"
        elif found.verdict == "marginal":
            verdict = f"marginal, {-slack / found.spot:.3%} of spot"
        else:
            verdict = "FALLS SHORT"
        lines.append((name, f"{verdict}: {size} per option, at {_place(place)}"))
    if found.outside is not None:
        lines.append(("Today's fit", _fit(found.outside, found.held_to_maturity)))
    if found.verdict:
        lines.append(("Verdict", VERDICTS[found.verdict]))
    return lines


def _place(scenario: dict[str, Any]) -> str:
    """With a date and a volatility, where a solve has years and a variance."""
    at = where({key: scenario[key] for key in ("event", "t", "spot")})
    at = at.replace(f"t {scenario['t']:.5g}, ", "")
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
    total = f"{_amount(size)} ({money(size / found.units, found.spot)} per option)"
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
        )
        for x in found.orders.to_dict("records")
    )
    header = "symbol", "side", "type", "expiry", "strike", "quantity", "price", "paid"
    ticket = table(header, rows, left=4) if len(found.orders) else "There is nothing to trade."
    after = "after what the deal owes" if found.side == "super" else "with what the option pays you"
    if found.fees:
        after += f", and net of {_amount(found.fees)} of fees"
    if (found.legs["source"] == "unknown").any():
        after += ", WITHOUT the legs left out"
    lines = [(outcome, f"{total}, {after}")]
    if len(found.orders):
        paid = found.orders["amount"].sum()
        lines.insert(0, (f"Total {direction(paid)}", cents(abs(paid))))
    return f"{ticket}\n\n{facts(lines)}"
