"""An unscaled `Program` in the Conic Benchmark Format, version 3. Indices count from 0."""

from collections.abc import Sequence

from superhedge.modeling.conic.program import Program

DOMAINS = {"zero": "L=", "nonnegative": "L+", "soc": "Q"}


def to_cbf(program: Program, sense: int = 1) -> str:
    """With `sense` -1, the file maximises minus the program's cost."""
    domains: list[tuple[str, int]] = []
    orders: list[tuple[int]] = []
    data: dict[str, list[tuple[float, ...]]] = {
        "ACOORD": [],
        "BCOORD": [],
        "HCOORD": [],
        "DCOORD": [],
    }
    height = 0
    for cone in program.cones:
        if cone.kind == "psd" and cone.size > 1:
            for column, i, j, entry in program.matrix_entries(cone):
                if column is None:
                    data["DCOORD"].append((len(orders), i, j, entry))
                else:
                    data["HCOORD"].append((len(orders), column, i, j, entry))
            orders.append((cone.size,))
            continue
        for column, row, entry in program.entries(cone):
            if column is None:
                data["BCOORD"].append((height + row, entry))
            else:
                data["ACOORD"].append((height + row, column, entry))
        sign_only = cone.size == 1 and cone.kind != "zero"
        domains.append(("L+" if sign_only else DOMAINS[cone.kind], cone.size))
        height += cone.size
    width = len(program.cost)
    costs = [(j, sense * cost) for j, cost in enumerate(program.cost.tolist()) if cost]
    sections = [
        "VER\n3\n",
        f"OBJSENSE\n{'MIN' if sense > 0 else 'MAX'}\n",
        f"VAR\n{width} 1\nF {width}\n",
        _section("INT", [(column,) for column in program.integer]),
        _section("PSDCON", orders),
        _section("CON", domains, f"{height} "),
        _section("OBJACOORD", costs),
        f"OBJBCOORD\n{float(sense * program.offset)}\n" if program.offset else "",
        *(_section(name, rows) for name, rows in data.items()),
    ]
    return "\n".join(filter(None, sections))


def _section(name: str, rows: Sequence[Sequence[object]], before_count: str = "") -> str:
    lines = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return f"{name}\n{before_count}{len(rows)}\n{lines}" if rows else ""
