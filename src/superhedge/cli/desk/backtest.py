"""`superhedge backtest`."""

from pathlib import Path
from typing import Annotated, Any

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.reports.writing.text import facts, table


@app.command(epilog=example("superhedge backtest data/example-backtest.toml"))
def backtest(
    plan: Annotated[
        Path,
        argument(
            "PLAN", "A plan (TOML), which names the history of quotes and describes the deal."
        ),
    ],
    settings: common.Settings = None,
    out: common.Output = None,
    workers: Annotated[
        int | None, flag("N", "How many deals to hedge at once. [default: one per core]")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Test the hedging method on a history of quotes.

    A deal is one barrier option, traded on one day of the history. Each deal is hedged with only
    what was known on its day, and is followed until the barrier is hit or it matures. If the work
    is interrupted, run the same command again to continue it.
    """
    from superhedge.desk.backtest.backtest import backtest

    overrides = common.overrides(settings)
    with common.resumable("deals", as_json), common.progress_bar(plan.stem, "date") as progress:
        done = backtest(plan, overrides=overrides, out=out, workers=workers, progress=progress)
    warn(done.warnings)
    if as_json:
        print_json(done.summary())
    else:
        _show(done.summary())


def _show(summary: dict[str, Any]) -> None:
    from superhedge.desk.backtest.evidence import headline
    from superhedge.desk.backtest.page import comparison, percent

    shown = {k: percent(x) if k.startswith(("mean", "least")) else x for k, x in summary.items()}
    lines = {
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
    print(*headline(summary), sep="\n", end="\n\n")
    if summary["mean_net_cost_over_fair"] is not None:
        print(table(*comparison(summary)), end="\n\n")
    print(facts((name, text.format(**shown)) for name, text in lines.items() if text))
