"""`superhedge calibrate`."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, say, warn
from superhedge.cli.desk.chain import chain_arguments, with_chain_flags
from superhedge.errors import InputError
from superhedge.reports.writing.text import facts, table

if TYPE_CHECKING:
    from superhedge.desk.calibration import Calibration


@app.command(epilog=example("superhedge calibrate data/example-chain.csv --horizon 2026-12-18"))
@with_chain_flags
def calibrate(
    chains: Annotated[
        list[Path],
        argument("CHAIN...", "A file of option quotes, or one for each of several days."),
    ],
    rate: common.Rate = None,
    dividend: common.Dividend = None,
    horizon: Annotated[
        str | None,
        flag("YEARS|DATE|TENOR", "The barrier option's maturity. [default: the last expiry]"),
    ] = None,
    width: Annotated[
        list[str] | None,
        flag(
            "NAME=SHARE",
            "Widen a parameter's range: with sigma=0.3 it covers at least today's sigma +/- 30%. "
            "May be repeated.",
        ),
    ] = None,
    terms: Annotated[
        Path | None,
        flag(
            "TERMS.toml",
            "Fit the proposal to the deal in this term sheet: a file with an [option] table, and "
            "optionally [hedge] and [trade].",
        ),
    ] = None,
    caution: Annotated[
        float | None,
        flag(
            None,
            "Multiply the proposed ranges' widths and the model error by this factor. It needs "
            "--terms. [default: chosen between 1 and 2]",
        ),
    ] = None,
    write: Annotated[
        Path | None, flag("CASE.toml", "Write the fit and the proposal as a case file for `solve`.")
    ] = None,
    plot: Annotated[Path | None, flag("FILE.png", "Plot the fit against bid and ask.")] = None,
    residuals: Annotated[
        Path | None, flag("FILE.csv", "Write a table that compares each quote with the fit.")
    ] = None,
    *,
    force: common.Force = False,
    as_json: common.Json = False,
    **reading: Any,
) -> None:
    """Fit spot, rates and the Heston model to option quotes.

    It also proposes what a hedge should withstand: a range for each Heston parameter, and a model
    error, which is how far an option's price may be from the model's when the hedge is sold.
    """
    from superhedge.desk import calibration

    outputs = [path for path in (write, plot, residuals) if path]
    _check_outputs(outputs, chains, force)
    if plot:
        calibration.picture_format(plot)
    reading = chain_arguments(reading)
    found = calibration.calibrate(
        chains,
        rate=rate,
        dividend=dividend,
        horizon=horizon,
        widths=common.numbers(width, "--width", "name=share, such as sigma=0.3"),
        terms=terms,
        caution=caution,
        **reading,
    )
    warn(found.warnings)
    calibration.write_outputs(found, write, plot, residuals, force)
    for path in outputs:
        say(f"Wrote {path}")
    if as_json:
        print_json(found.summary())
    else:
        parts = _expiries(found), _quality(found), _days(found), _proposal(found)
        print("\n\n".join(filter(None, parts)))


def _check_outputs(outputs: list[Path], chains: list[Path], force: bool) -> None:
    """Before any work, so that a refusal leaves nothing half written."""
    taken = [path.resolve() for path in chains]
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path}: is a chain or another output; choose another path")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: already exists; choose another path, or pass --force")
        taken.append(path.resolve())


def _expiries(found: "Calibration") -> str:
    rows = [
        {
            "expiry": str(row["expiry"] or "-"),
            "years": f"{row['maturity']:.4f}",
            "forward": f"{row['forward']:#.6g}",
            "from": row["source"],
            "discount": f"{row['discount']:.5f}",
            "quotes": str(row["quotes"]),
            "ATM vol": f"{row['atm_vol']:.2%}",
            "rms error": f"{row['rms_error']:.2f}",
            "worst": f"{row['worst_error']:+.2f}",
            "inside": "-" if math.isnan(row["inside"]) else f"{row['inside']:.0%}",
        }
        for row in found.expiries.to_dict("records")
    ]
    return table(list(rows[0]), (list(row.values()) for row in rows))


def _quality(found: "Calibration") -> str:
    fit = found.fit
    inside = "no spreads" if math.isnan(fit.inside) else f"{fit.inside:.0%} inside bid and ask"
    squares = f"sum of squares {fit.squared_error:,.2f}"
    lines = [
        ("Fitted", f"{len(fit.quotes):,} quotes, {inside}"),
        ("Error", f"{fit.rms_error:.2f} volatility points (rms); {squares}"),
        ("Not read", _counts(found.chain.dropped)),
        ("Left out", _counts(fit.left_out)),
        ("On a bound", ", ".join(fit.on_bound) or "none"),
    ]
    for name, form in (("spot", ".6g"), ("rate", ".4f"), ("dividend", ".4f")):
        lines.append((name.capitalize(), f"{fit.market[name]:{form}} ({fit.sources[name]})"))
    return facts(lines)


def _counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} {cause}" for cause, count in counts.items() if count) or "none"


def _days(found: "Calibration") -> str:
    if len(found.fits) == 1:
        return ""
    names = ("spot", "rate", "dividend", *found.heston, "rms_error")
    days = found.days.to_dict("records")
    rows = ((str(day["date"] or day["file"]), *(f"{day[x]:.5g}" for x in names)) for day in days)
    return table(("day", *names), rows)


def _proposal(found: "Calibration") -> str:
    notes, error = found.proposal.notes, found.model_error
    rows = (
        (name, f"{x:.5g}", *(f"{end:g}" for end in found.uncertainty[name]))
        for name, x in found.heston.items()
    )
    ranges = table(("parameter", "today", "low", "high"), rows)
    lines = [(name, notes[name]) for name in found.heston]
    if gap := found.proposal.gap:
        lines.append(("gap", f"{gap:g}; it {notes['gap']}"))
    sizes = ", ".join(f"{name} {size:g}" for name, size in error.items())
    lines += [("model error", sizes), ("", notes["model_error"])]
    return f"{ranges}\n\n{facts(lines)}"
