"""Keep the workers fed, and store each case as it ends. Only rows stay in memory."""

import dataclasses
from collections.abc import Callable, Generator
from pathlib import Path

from superhedge.errors import InputError
from superhedge.experiments import store, variants
from superhedge.experiments.case_table import folder_stem
from superhedge.experiments.design import Design
from superhedge.experiments.rows import Row, row_of
from superhedge.experiments.task import Failure, Pool, Task
from superhedge.experiments.variants import Point
from superhedge.solving.result import Columns, Result
from superhedge.solving.run_folder import save

Walk = Generator[Task, Result | Failure, None]


class Driver:
    """`on_row` hears of each case that ends. `kept` counts those that an earlier run finished."""

    def __init__(self, design: Design, folder: Path, on_row: Callable[[Row], None]) -> None:
        self.design, self.folder, self.on_row = design, folder, on_row
        self.rows: dict[int, Row] = {}
        self.kept = 0

    def run(self, chains: list[list[Point]], pool: Pool) -> None:
        waiting = ((number, self._walk(chain)) for number, chain in enumerate(chains))
        active: dict[int, Walk] = {}

        def advance(number: int, outcome: Result | Failure | None) -> None:
            walk = active[number]
            try:
                pool.submit(number, next(walk) if outcome is None else walk.send(outcome))
            except StopIteration:
                del active[number]

        while True:
            while len(active) < pool.capacity() and (fresh := next(waiting, None)):
                active[fresh[0]] = fresh[1]
                advance(fresh[0], None)
            if not active:
                return
            advance(*pool.collect())

    def _walk(self, chain: list[Point]) -> Walk:
        """Yield a task for each case of the chain that is not stored, and take its outcome."""
        design = self.design
        earlier: str | None = None
        cuts: Columns | None = None
        for point in chain:
            try:
                case = variants.load(design, point)
            except InputError as fault:
                failure = Failure("invalid", str(fault))
                self._add(point, row_of(design, point, None, failure, warm=False))
                continue
            name = folder_stem(point.name) if design.table else point.name
            stem = self.folder / "cases" / name
            home, mark = variants.home_of(stem, case, earlier, design.verify)
            outcome: Result | Failure | None = store.finished(home)
            if outcome is None:
                named = dataclasses.replace(case, name=f"{design.path.stem}-{name}")
                task = Task(named, mark, earlier, cuts, design.verify, variants.version())
                outcome = yield task
                if outcome.status == "crashed":  # The case may not be to blame.
                    outcome = yield task
                if isinstance(outcome, Result):
                    outcome = save(outcome, home, replace=True)
            else:
                self.kept += 1
            self._add(point, row_of(design, point, case, outcome, warm=cuts is not None))
            if isinstance(outcome, Result) and outcome.status == "optimal":
                earlier, cuts = mark, outcome.columns["cuts"]

    def _add(self, point: Point, row: Row) -> None:
        self.rows[point.number] = row
        self.on_row(row)
