"""A master or a violation problem as files, to be solved again elsewhere."""

import math

from pyomo.core import Var

from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.errors import SolverError
from superhedge.exchange.loop import LoopResult
from superhedge.exchange.master.master import Master
from superhedge.exchange.problem.problem import Cuts
from superhedge.files import to_csv
from superhedge.files.code import Code, master_modules
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.formats.cbf import to_cbf
from superhedge.modeling.formats.dat import to_dat
from superhedge.modeling.formats.sdpa import to_sdpa
from superhedge.solving.result import Columns

BUNDLE = '''"""The master, and the files that it imports. You may edit them here."""

from superhedge.modeling.model_file import bundled_model

FILES = {{
{entries}}}
model = bundled_model({name!r}, FILES)
'''
SCRIPT = '''"""The violation problem of one portfolio. Run this file to solve it with Ipopt."""

from pathlib import Path

import superhedge

CASE = Path(__file__).resolve().parent / {case!r}
WEIGHTS = [  # one for each instrument of the case
{weights}]
# Where the search found the least slack. Without any, the starts are random.
STARTS = [
{starts}]
OPTIONS = {{}}  # over those of solvers/ipopt.toml, such as {{"print_level": 5}}

if __name__ == "__main__":
    problem = superhedge.ViolationProblem(CASE, WEIGHTS)  # problem.model is the Pyomo model
    ends = [problem.solve(start, OPTIONS) for start in STARTS or problem.random_starts()]
    for end in ends:
        print(end)
    print("Worst slack", min(end["slack"] for end in ends))
'''


def worth_keeping(case: Case, master: Master, ending: LoopResult) -> dict[str, str]:
    """Every round's two problems if the case asks for them, and any on which a solver failed."""
    files, names = dict[str, str](), master.problem.domain.names

    def keep(folder: str, cuts: Cuts | None, weights: Array | None, starts: Array) -> None:
        found = {} if cuts is None else master_files(case, master, cuts)[0]
        if weights is not None:
            path = "../" * len(folder.split("/")) + "case.toml"
            places = [dict(zip(names, x, strict=True)) for x in starts[:10].tolist()]
            found["violation.py"] = violation_script(path, weights, places)
        files.update({f"{folder}/{name}": text for name, text in found.items()})

    for number, one in enumerate(ending.rounds, 1):
        ipopt, solved = one.found.ipopt, one.solved
        if case.tables.solve.keep:
            keep(f"rounds/{number:03}", solved.cuts, solved.weights, one.found.points)
        elif 0 < ipopt.solves <= len(ipopt.failures) and one.found.thorough:
            keep(f"rounds/{number:03}", None, solved.weights, one.found.points)
    if ending.status == "solver_error":
        weights = ending.unsearched
        weights = weights if weights is not None and len(weights) else None
        keep("failed", ending.cuts, weights, ending.cuts.points[:0])
    return files


def violation_script(case: str, weights: Array, starts: list[dict[str, float]]) -> str:
    def lines(rows: list[float] | list[dict[str, float]]) -> str:
        return "".join(f"    {row!r},\n" for row in rows)

    return SCRIPT.format(case=case, weights=lines(weights.tolist()), starts=lines(starts))


def master_files(
    case: Case, master: Master, cuts: Cuts
) -> tuple[dict[str, str], dict[str, str], Columns]:
    """The whole master in each format, why any was skipped, and the table of its variables."""
    instance, code = master.data.instance(cuts), case.master
    files = _model_files(code) | {"master.dat": to_dat(master.file.model, master.data.at(cuts))}
    skipped, variables = {}, []
    try:
        program = to_program(instance, scaled=False)
        variables = program.variables
        files["master.cbf"] = to_cbf(program, master.problem.oriented(1))
        files["master.dat-s"] = to_sdpa(program)
    except SolverError as obstacle:
        skipped = {name: str(obstacle) for name in ("master.cbf", "master.dat-s")}
        skipped = {name: cause for name, cause in skipped.items() if name not in files}
    columns = _columns(case, list(instance.weight.values()), variables)
    files["columns.csv"] = to_csv(list(columns), zip(*columns.values(), strict=True))
    return files, skipped, columns


def _model_files(code: Code) -> dict[str, str]:
    """A master that has parts comes as one file, so that a program can run it from anywhere."""
    if not code.helpers.keys() & master_modules().keys():
        name = code.path.name if "master.py" in code.helpers else "master.py"
        return {name: code.source, **code.helpers}
    texts = {code.path.name: code.source} | code.helpers
    entries = "".join(f"    {name!r}: {_literal(text)},\n" for name, text in texts.items())
    return {"master.py": BUNDLE.format(entries=entries, name=code.path.name)}


def _literal(text: str) -> str:
    """As readable as the text allows."""
    return f"r'''{text}'''" if "'''" not in text and text.endswith("\n") else repr(text)


def _columns(case: Case, weights: list[Var], variables: list[Var]) -> Columns:
    number = {id(variable): at for at, variable in enumerate(variables)}
    is_weight = set(map(id, weights))
    others = [variable for variable in variables if id(variable) not in is_weight]
    cbf = [number.get(id(variable)) for variable in weights + others]
    columns: Columns = {
        "variable": [variable.name for variable in weights + others],
        "cbf": cbf,
        "sdpa": [None if at is None else at + 1 for at in cbf],
    }
    book = case.book_setting(run_code=False) if case.book else None
    rows = book.instruments if book else case.instruments
    for name, blank in {"type": "", "maturity": math.nan, "strike": math.nan, "symbol": ""}.items():
        columns[name] = getattr(rows, name).tolist() + [blank] * len(others)
    if book:
        columns["sold_at"] = book.sold_at.tolist() + [""] * len(others)
    return columns
