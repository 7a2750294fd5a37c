"""`superhedge calibrate`."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli import chain as flags
from superhedge.cli.app import app, print_json, say, warn
from superhedge.cli.text import facts, table
from superhedge.errors import InputError

if TYPE_CHECKING:
    from superhedge.desk.calibration import Calibration


@app.command()
def calibrate(
    chains: Annotated[
        list[Path],
        typer.Argument(
            metavar="CHAIN...", help="An option chain, or one for each of several days."
        ),
    ],
    rate: Annotated[
        float | None, typer.Option(help="Continuous and yearly. [default: from the quotes]")
    ] = None,
    dividend: Annotated[
        float | None, typer.Option(help="The yield, likewise. [default: from the quotes]")
    ] = None,
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="YEARS|DATE", help="The barrier option's maturity. [default: the last expiry]"
        ),
    ] = None,
    width: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=SHARE", help="sigma=0.3 makes its range hold +/- 30%."),
    ] = None,
    terms: Annotated[
        Path | None,
        typer.Option(metavar="TERMS.toml", help="A term sheet: [option], [hedge], [trade]."),
    ] = None,
    caution: Annotated[
        float | None, typer.Option(help="With --terms: scales every allowance. [default: 1]")
    ] = None,
    write: Annotated[
        Path | None, typer.Option(metavar="CASE.toml", help="Write a case file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Plot the fit against bid and ask.")
    ] = None,
    residuals: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the fit of every quote.")
    ] = None,
    date: flags.Date = None,
    expiry: flags.Expiry = None,
    spot: flags.Spot = None,
    kind: flags.Type = None,
    quotes: flags.Quotes = None,
    maturity_unit: flags.MaturityUnit = None,
    strike_scale: flags.StrikeScale = None,
    root: flags.Root = None,
    columns: flags.Columns = None,
    decimal: flags.Decimal = None,
    date_order: flags.DateOrder = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Fit spot, rates and Heston parameters to quotes, and propose the robustness."""
    from superhedge.desk import calibration

    _check_outputs([x for x in (write, plot, residuals) if x], chains, force)
    if plot:
        calibration.picture_format(plot)
    reading = flags.chain_arguments(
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
    found = calibration.calibrate(
        chains,
        rate=rate,
        dividend=dividend,
        horizon=horizon,
        widths=dict(map(_width, width or ())),
        terms=terms,
        caution=caution,
        **reading,
    )
    warn(found.warnings)
    for path, save in (
        (write, found.write_case),
        (plot, found.write_plot),
        (residuals, found.write_quotes),
    ):
        if path:
            save(path, force=force)
            say(f"Wrote {path}")
    if as_json:
        print_json(found.summary())
    else:
        print("\n\n".join(filter(None, (part(found) for part in _PARTS))))


def _check_outputs(outputs: list[Path], chains: list[Path], force: bool) -> None:
    """Before any work, so that a refusal leaves nothing half written."""
    taken = [path.resolve() for path in chains]
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path}: is a chain or another output; choose another path")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: already exists; choose another path, or pass --force")
        taken.append(path.resolve())


def _width(text: str) -> tuple[str, float]:
    name, _, share = text.partition("=")
    try:
        return name.strip(), float(share)
    except ValueError:
        raise InputError(f"--width {text}: write name=share, such as sigma=0.3") from None


def _expiries(found: "Calibration") -> str:
    rows: list[Any] = list(found.expiries.itertuples())
    return table(
        (
            "expiry",
            "years",
            "forward",
            "from",
            "discount",
            "quotes",
            "ATM vol",
            "rms error",
            "worst",
            "inside",
        ),
        (
            (
                str(row.expiry or "-"),
                f"{row.maturity:.4f}",
                f"{row.forward:#.6g}",
                row.source,
                f"{row.discount:.5f}",
                str(row.quotes),
                f"{row.atm_vol:.2%}",
                f"{row.rms_error:.2f}",
                f"{row.worst_error:+.2f}",
                "-" if math.isnan(row.inside) else f"{row.inside:.0%}",
            )
            for row in rows
        ),
    )


def _quality(found: "Calibration") -> str:
    fit = found.fit
    inside = "no spreads" if math.isnan(fit.inside) else f"{fit.inside:.0%} inside bid and ask"
    return facts(
        [
            ("Fitted", f"{len(fit.quotes):,} quotes, {inside}"),
            (
                "Error",
                f"{fit.rms_error:.2f} volatility points (rms); "
                f"sum of squares {fit.squared_error:,.2f}",
            ),
            ("Not read", _counts(found.chain.dropped)),
            ("Left out", _counts(fit.left_out)),
            ("On a bound", ", ".join(fit.on_bound) or "none"),
            *(
                (name.capitalize(), f"{fit.market[name]:{form}} ({fit.sources[name]})")
                for name, form in (("spot", ".6g"), ("rate", ".4f"), ("dividend", ".4f"))
            ),
        ]
    )


def _counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} {cause}" for cause, count in counts.items() if count) or "none"


def _days(found: "Calibration") -> str:
    if len(found.fits) == 1:
        return ""
    names = ("spot", "rate", "dividend", *found.heston, "rms_error")
    rows: list[dict[Any, Any]] = found.days.to_dict("records")
    return table(
        ("day", *names),
        ((str(row["date"] or row["file"]), *(f"{row[x]:.5g}" for x in names)) for row in rows),
    )


def _proposal(found: "Calibration") -> str:
    notes, error = found.proposal.notes, found.model_error
    ranges = table(
        ("parameter", "today", "low", "high"),
        (
            (name, f"{x:.5g}", *(f"{end:g}" for end in found.uncertainty[name]))
            for name, x in found.heston.items()
        ),
    )
    lines = [(name, notes[name]) for name in found.heston]
    sizes = ", ".join(f"{name} {size:g}" for name, size in error.items())
    lines += [("model error", sizes), ("", notes["model_error"])]
    return f"{ranges}\n\n{facts(lines)}"


_PARTS = (_expiries, _quality, _days, _proposal)
