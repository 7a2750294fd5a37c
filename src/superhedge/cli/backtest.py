"""`superhedge backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, print_json, say, warn
from superhedge.cli.text import facts


@app.command()
def backtest(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A backtest plan (TOML).")],
    settings: common.Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output. [default: runs/out/NAME]")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Deals at a time. [default: one per core]")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Hedge a deal through a history of quotes. Running it again resumes it."""
    from superhedge.cli.run import progress_bar
    from superhedge.desk.backtest import backtest

    overrides = common.overrides(settings)
    try:
        with common.quiet_output(), progress_bar(plan.stem, "date") as progress:
            done = backtest.backtest(
                plan, overrides=overrides, out=out, workers=workers, progress=progress
            )
    except KeyboardInterrupt:
        say("Interrupted. Finished deals are kept; run the same command to go on.")
        if as_json:
            print_json({"status": "interrupted"})
        raise typer.Exit(130) from None
    warn(done.warnings)
    if as_json:
        print_json(done.summary())
    else:
        _show(done.summary())


def _show(summary: dict[str, Any]) -> None:
    from superhedge.desk.backtest.page import percent, verdict

    shown = {k: percent(x) if k.startswith(("mean", "least")) else x for k, x in summary.items()}
    lines = {
        "Deals": "{deals}: {hedged} hedged, {hits} hit",
        "Left out": "{left_out}, which would end too late" * bool(summary["left_out"]),
        "Kept": "{kept} from an earlier run" * bool(summary["kept"]),
        "Mean cost": "{mean_cost} of spot; model-free {mean_model_free_cost}, "
        "fair value {mean_fair_value}",
        "Least surplus": "{least_surplus} of spot at a hit" * (shown["least_surplus"] != "-"),
        "Calendar hedge": "mean cost {mean_calendar_cost}, least surplus "
        "{least_calendar_surplus}, shortfalls {calendar_shortfalls}",
        "Table": "{table}",
        "Page": "{page}",
    }
    print(f"{verdict(summary)}.\n")
    print(facts((name, text.format(**shown)) for name, text in lines.items() if text))
