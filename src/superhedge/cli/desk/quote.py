"""`superhedge quote`."""

import io
import os
from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, say, warn
from superhedge.cli.solve import EXIT


@app.command(
    epilog=example(
        "superhedge quote data/example-terms.toml",
        "superhedge quote data/example-terms.toml --grid option.barrier=115,120,125",
    )
)
def quote(
    terms: Annotated[
        Path, argument("TERMS", "A term sheet or a case file, of one deal or of a book.")
    ],
    chain: Annotated[
        Path | None, flag("FILE", "The file of option quotes to hedge with. [default: the terms']")
    ] = None,
    grid: Annotated[
        list[str] | None,
        flag(
            "TABLE.KEY=A,B,C",
            "Quote each of these values, as in option.barrier=80%,85%,90% or "
            "option.maturity=3m,6m. If it is repeated, every combination is quoted.",
        ),
    ] = None,
    book: Annotated[
        Path | None,
        flag("RUN", "Quote what the deal adds to the cost of the deals in this run folder."),
    ] = None,
    plot: Annotated[Path | None, flag("FILE.png", "Plot the prices over the grid.")] = None,
    out: Annotated[
        Path | None,
        flag("DIR", "Save the table and the hedges in this folder. [default: nothing is saved]"),
    ] = None,
    settings: common.Settings = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Give a bid, a fair value and an offer for a deal, or for a grid of them.

    The offer is the price of the cheapest hedge of the deal if you sell it. The bid is what the
    best hedge brings in if you buy it. Neither includes a margin of your own. The model-free bounds
    are the same for hedges that are held to maturity.

    A cell of a grid that has no hedge says why. The exit code is 0 if any cell has a bid and an
    offer.
    """
    from superhedge.desk.calibration import picture_format
    from superhedge.desk.quoting import quote
    from superhedge.desk.quoting.folder import require_room
    from superhedge.desk.quoting.grid import parse_grid
    from superhedge.desk.quoting.rows import REFUSED
    from superhedge.files.writer import exists_error, write_file

    values = parse_grid(grid or ())
    # Before any work, so that a refusal wastes none.
    picture = picture_format(plot) if plot else ""
    if plot and os.path.lexists(plot) and not force:
        raise exists_error(plot)
    if out:
        require_room(out, force)
    with common.quiet_output():
        overrides = common.overrides(settings)
        found = quote.quote(terms, chain=chain, grid=values, book=book, overrides=overrides)
    warn(found.warnings)
    if not as_json:  # The prices are not lost if a file cannot be written.
        print(found)
    if out:
        found.save(out, force)
        say(f"Wrote {out}")
    if plot:
        image = io.BytesIO()
        found.figure().savefig(image, format=picture, dpi=120)
        write_file(plot, image.getvalue(), replace=force)
        say(f"Wrote {plot}")
    if as_json:
        print_json(found.summary())
    statuses = [status for status in found.rows["status"] if status != REFUSED]
    if "quoted" not in statuses:
        raise typer.Exit(EXIT.get(statuses[0], 1))
