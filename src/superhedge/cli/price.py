"""`superhedge price`."""

from typing import TYPE_CHECKING

from superhedge.cli import app as common
from superhedge.cli.app import app, example, print_json, warn
from superhedge.reports.writing.text import facts, money, table

if TYPE_CHECKING:
    from superhedge.analysis.fair_value import BookValue, FairValue


@app.command(epilog=example("superhedge price data/example.toml"))
def price(
    case: common.CaseFile, settings: common.Settings = None, as_json: common.Json = False
) -> None:
    """Compute the fair value of a deal or a book.

    The fair value is the model's price of the option itself at today's parameters, to compare with
    the cost of a hedge. It comes with an estimate of its numerical error.
    """
    from superhedge.analysis import fair_value

    value = fair_value.price(case, overrides=common.overrides(settings))
    warn(value.warnings)
    if as_json:
        print_json(value.summary())
    elif value.price is None:
        print("This case has no fair value.")
    elif isinstance(value, fair_value.BookValue):
        _show_book(value)
    else:
        _show_deal(value)


def _show_book(value: "BookValue") -> None:
    tables, book = value.case.tables, value.case.book
    assert book is not None
    spot = tables.market.spot
    rows = (
        [
            row["deal"],
            f"{row['type']}: {row['terms']}" + ", already hit" * row["already_hit"],
            f"{row['quantity']:+,.10g}",
            money(row["price"], spot),
            money(row["value"], spot * book.size),
        ]
        for row in value.rows
    )
    lines = [
        ("Price", f"{money(value.price, spot * book.size)}, of what was sold less what was bought"),
        ("Error estimate", f"{value.error:.2g}"),
        ("Dynamics", tables.state.model),
    ]
    print(f"Fair value of the {tables.heading}\n")
    print(table(("deal", "terms", "quantity", "price", "value"), rows, left=2) + "\n")
    print(facts(lines))


def _show_deal(value: "FairValue") -> None:
    option, spot = value.case.tables.option, value.case.tables.market.spot
    print(f"Fair value of the {option.type}: {option.terms}\n")
    lines = [
        ("Price", money(value.price, spot) + ", already hit" * value.already_hit),
        ("Error estimate", f"{value.error:.2g}"),
    ]
    lines.append(("Dynamics", value.case.tables.state.model))
    if (times := option.observations(today := value.case.tables.market.date)) is not None:
        spacing = (
            "on weekdays and at maturity"
            if option.monitoring == "close" and today
            else "as listed"
            if isinstance(option.monitoring, list)
            else "equally spaced"
        )
        if not option.can_be_hit:
            spacing = "at maturity"
        elif option.is_partial:
            spacing = "those in the window"
        lines.append(("Observations", f"{len(times):,}, {spacing}"))
    if grid := value.grid:
        cells = [f"{count} in {name}" for name, count in vars(grid).items() if count]
        lines.append(("Finest grid", ", ".join(cells)))
    print(facts(lines))
