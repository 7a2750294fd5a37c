"""`superhedge solvers`."""

from superhedge.cli import app as common
from superhedge.cli.app import app, example, print_json
from superhedge.reports.writing.text import facts, table


@app.command(epilog=example("superhedge solvers"))
def solvers(as_json: common.Json = False) -> None:
    """List the solvers, and say why any cannot be used.

    Each name is that of a profile, a small file such as solvers/scs.toml that names a Pyomo solver
    and sets its options. `solve --solver NAME` chooses one.
    """
    from superhedge.solving.solver_list import survey

    with common.quiet_output():
        rows = survey()
    if as_json:
        print_json({"solvers": rows})
        return
    cells = (
        (row["name"], "yes" if row["usable"] else "no", row["version"], row["pyomo"], row["takes"])
        for row in rows
    )
    print(table(("solver", "usable", "version", "Pyomo name", "takes"), cells, left=5))
    if reasons := [(row["name"], row["reason"]) for row in rows if not row["usable"]]:
        print(f"\n{facts(reasons)}")
