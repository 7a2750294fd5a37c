"""`superhedge chain`, and the flags of every command that reads an option chain."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, print_json, say, warn
from superhedge.cli.text import facts, table
from superhedge.errors import InputError

if TYPE_CHECKING:
    from superhedge.market.chain import Chain


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


ChainFile = Annotated[Path, typer.Argument(metavar="CHAIN", help="An option chain (CSV or xlsx).")]
Date = Annotated[str | None, _flag("--date", "DATE", "The quote date, or the one to keep.")]
Expiry = Annotated[str | None, _flag("--expiry", "DATE", "The expiry, if the file gives none.")]
Spot = Annotated[float | None, _flag("--spot", "PRICE", "The underlying's price.")]
Type = Annotated[str | None, _flag("--type", "call|put", "The type of the options to read.")]
Quotes = Annotated[
    str | None, _flag("--quotes", "price|volatility|percent|coin", "What the quotes are in.")
]
MaturityUnit = Annotated[
    str | None, _flag("--maturity-unit", "days|years", "The unit of the time to expiry.")
]
StrikeScale = Annotated[
    float | None, _flag("--strike-scale", "FACTOR", "0.001 for strikes in thousandths.")
]
Root = Annotated[str | None, _flag("--root", "NAME", "The root or underlying to keep.")]
Columns = Annotated[
    list[str] | None,
    _flag("--column", "MEANING=HEADER", "Say what a column means, by its header or number."),
]
Decimal = Annotated[str | None, _flag("--decimal", ".|,", "The decimal mark.")]
DateOrder = Annotated[str | None, _flag("--date-order", "dmy|mdy", "How to read 03/04/2026.")]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", "The file's code page.")]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", "The sheet of a workbook.")]


def chain_arguments(*, columns: list[str] | None = None, **flags: Any) -> dict[str, Any]:
    """Keyword arguments of `read_chain`, from the values of the flags above under its names."""
    mapping: dict[str, str] = {}
    for text in columns or ():
        meaning, _, header = (part.strip() for part in text.partition("="))
        if not meaning or not header:
            raise InputError(f"--column {text}: write MEANING=HEADER, such as strike=K")
        if mapping.setdefault(meaning, header) != header:
            raise InputError(f"--column {text}: {meaning} is given twice")
    given = flags | {"columns": mapping or None, "flags": True}
    return {name: value for name, value in given.items() if value is not None}


@app.command()
def chain(
    file: ChainFile,
    date: Date = None,
    expiry: Expiry = None,
    spot: Spot = None,
    kind: Type = None,
    quotes: Quotes = None,
    maturity_unit: MaturityUnit = None,
    strike_scale: StrikeScale = None,
    root: Root = None,
    columns: Columns = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Annotated[Path | None, _flag("--out", "FILE.csv", "Write the clean quotes.")] = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Read an option chain and show what was understood."""
    from superhedge.market.chains import chain_file

    arguments = chain_arguments(
        date=date,
        expiry=expiry,
        spot=spot,
        type=kind,
        quotes=quotes,
        maturity_unit=maturity_unit,
        strike_scale=strike_scale,
        root=root,
        columns=columns,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    found = chain_file.read_chain(file, **arguments)
    warn(found.warnings)
    if out is not None:
        chain_file.write_chain(found, out, force=force)
        say(f"Wrote {out}")
    if as_json:
        print_json(chain_file.summary(found))
    else:
        _show(found, chain_file.summary(found)["expiries"])


def _show(found: "Chain", expiries: list[dict[str, Any]]) -> None:
    unit = "implied volatilities" if found.in_volatility else "prices"
    dropped = ", ".join(f"{count:,} {rule}" for rule, count in found.dropped.items())
    series = ", ".join(f"{name} ({len(rows):,} quotes)" for name, rows in found.series.items())
    lines = [
        ("Layout", found.layout),
        ("Columns", ", ".join(f"{name}={header}" for name, header in found.columns.items())),
        ("Date", str(found.date or "not in the file; --date supplies it")),
        ("Spot", f"{found.spot:.8g}" if found.spot else "not in the file; --spot supplies it"),
        ("Multiplier", f"{found.multiplier:.10g}" if found.multiplier else "not in the file"),
        ("Series", series or "not in the file"),
        ("Quotes", f"{len(found.quotes):,}, as {unit}"),
        ("Dropped", dropped or "none"),
        *(("Note", note) for note in found.notes),
    ]
    rows = (
        (
            str(row["expiry"] or "-"),
            f"{row['maturity']:.4f}",
            *(str(row[name]) for name in ("quotes", "calls", "puts")),
            *(f"{row[name]:.10g}" for name in ("lowest_strike", "highest_strike")),
        )
        for row in expiries
    )
    header = ("expiry", "years", "quotes", "calls", "puts", "lowest strike", "highest strike")
    print(facts(lines), table(header, rows), sep="\n\n")
