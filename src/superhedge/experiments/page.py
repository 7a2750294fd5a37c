"""An experiment's HTML page: what each solver was given, what it took, and the plots."""

from matplotlib.figure import Figure

from superhedge.experiments.design import Design
from superhedge.experiments.rows import Row
from superhedge.reports.writing.markup import document, image, note, table, tag

MOST_ROWS = 500
FIGURES = {
    "status": ("status", ""),
    "cost": ("cost", ".7g"),
    "rounds": ("rounds", "d"),
    "given": ("master", ""),
    "variables": ("variables", ",d"),
    "rows": ("rows", ",d"),
    "seconds": ("wall s", ".2f"),
    "cpu_seconds": ("CPU s", ".2f"),
    "master_seconds": ("master, wall s", ".2f"),
    "master_cpu_seconds": ("master, CPU s", ".2f"),
}


def render(design: Design, rows: list[Row], figures: dict[str, Figure]) -> str:
    names = design.labels
    cells = (
        ["" if row[name] is None else str(row[name]) for name in names]
        + ["" if row[x] is None else format(row[x], style) for x, (_, style) in FIGURES.items()]
        for row in rows[:MOST_ROWS]
    )
    said = {(str(x.get("solve.solver", "")), x["tolerances"]) for x in rows if x["tolerances"]}
    messages = {f"{row['status']}: {row['message']}" for row in rows if row["message"]}
    body = [
        tag("h1", design.path.stem),
        table([*names, *(header for header, _ in FIGURES.values())], cells),
        note(
            "A reduced master has only the options and cuts that matter, and is solved several "
            "times in a round. The sizes are the largest that the solver was given. CPU time "
            "counts every thread. table.csv has all rows and columns."
        ),
        *(note(message) for message in sorted(messages)[:20]),
        tag("h2", "Tolerances of the master's solver"),
        *(tag("p", f"{solver}{': ' * bool(solver)}{text}") for solver, text in sorted(said)),
        tag("h2", "Plots"),
        *(image(figure, name) for name, figure in figures.items()),
    ]
    return document(design.path.stem, body)
