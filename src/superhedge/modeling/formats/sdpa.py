"""An unscaled `Program` in SDPA's sparse format: minimise c'x where sum x_k F_k - F_0 is PSD.

Indices count from 1. The format has nothing but matrix blocks, so linear rows share one diagonal
block, an equality is two such rows, and a second-order cone is an arrow matrix.
"""

from collections.abc import Iterator

from superhedge.errors import SolverError
from superhedge.modeling.conic.program import Cone, Program

Entry = tuple[int | None, int, int, float]  # column (None for the constant), row >= column, value


def to_sdpa(program: Program) -> str:
    if program.integer:
        name = program.variables[program.integer[0]].name
        raise SolverError(f"SDPA files have no integer variables, and {name} is one")
    cost, blocks = program.cost.tolist(), list[tuple[int, list[Entry]]]()
    diagonal: list[Entry] = []
    height = 0
    for cone in program.cones:
        if cone.kind in ("soc", "psd") and cone.size > 1:
            found = _arrow(program, cone) if cone.kind == "soc" else program.matrix_entries(cone)
            blocks.append((cone.size, list(found)))
            continue
        for sign in (1, -1) if cone.kind == "zero" else (1,):
            diagonal += [(k, height + i, height + i, sign * x) for k, i, x in program.entries(cone)]
            height += cone.size
    if program.offset:  # a last variable, which its cost drives to 1
        sign = 1 if program.offset > 0 else -1
        diagonal += [(len(cost), height, height, sign), (None, height, height, -sign)]
        cost, height = [*cost, float(program.offset)], height + 1
    if height:
        blocks.append((-height, diagonal))
    entries = sorted(
        (0, block, j + 1, i + 1, -x) if k is None else (k + 1, block, j + 1, i + 1, x)
        for block, (_, found) in enumerate(blocks, 1)
        for k, i, j, x in found
    )
    lines = [[len(cost)], [len(blocks)], [size for size, _ in blocks], cost, *entries]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _arrow(program: Program, cone: Cone) -> Iterator[Entry]:
    for column, row, entry in program.entries(cone):
        if row:
            yield column, row, 0, entry
        else:
            yield from ((column, i, i, entry) for i in range(cone.size))
