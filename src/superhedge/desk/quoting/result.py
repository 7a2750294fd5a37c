"""What `quote` gives."""

import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from superhedge.desk.quoting.folder import write_quote
from superhedge.desk.quoting.grid import spelt
from superhedge.desk.quoting.rows import ALONE, PRICES, Row
from superhedge.desk.quoting.text import as_text
from superhedge.files import to_csv
from superhedge.solving.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Quote:
    """Made by `quote`. Prices are per option, or for the whole of a book. It prints as a table.

    `bid`, `fair` and `offer` are None where there is no such price. A grid has them in `rows`.
    """

    warnings: list[str]
    _rows: list[Row]
    _is_an_addition: bool

    @property
    def bid(self) -> float | None:
        return self._of_one_cell("bid")

    @property
    def fair(self) -> float | None:
        return self._of_one_cell("fair")

    @property
    def offer(self) -> float | None:
        return self._of_one_cell("offer")

    @property
    def rows(self) -> pd.DataFrame:
        """A row for each cell, with NaN where there is no price."""
        prices = [*self._names, *(f"{name}_percent" for name in self._names)]
        return pd.DataFrame(self._records()).astype(dict.fromkeys(prices, float))

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        records = self._records()
        figures = {"rows": records} if self._is_a_grid else records[0]
        return figures | {"warnings": self.warnings}

    def figure(self) -> "Figure":
        """The prices over the grid, in percent of spot."""
        from superhedge.desk.quoting.plot import plot

        return plot(self._rows)

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write quote.csv and quote.json, and a run folder for each solve."""
        runs: dict[str, Result] = {}
        for number, row in enumerate(self._rows, 1):
            inside = f"{number}/" if self._is_a_grid else ""
            runs |= {inside + name: run for name, run in row.runs.items()}
        records = self._records()
        cells = ([spelt(x) if isinstance(x, list) else x for x in row.values()] for row in records)
        write_quote(Path(folder), self.summary(), to_csv([*records[0]], cells), runs, force)

    def __repr__(self) -> str:
        return as_text(self._rows, self._names)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    @property
    def _is_a_grid(self) -> bool:
        return bool(self._rows[0].cell)

    @property
    def _names(self) -> tuple[str, ...]:
        return (*PRICES, *ALONE) if self._is_an_addition else PRICES

    def _of_one_cell(self, name: str) -> float | None:
        if self._is_a_grid:
            raise AttributeError(f"a grid has a {name} for each cell; use rows[{name!r}]")
        return self._rows[0].prices.get(name)

    def _records(self) -> list[dict[str, Any]]:
        return [self._record(row) for row in self._rows]

    def _record(self, row: Row) -> dict[str, Any]:
        record = row.cell | {"status": row.status}
        record |= {name: row.prices.get(name) for name in self._names}
        record |= {f"{name}_percent": row.percent(name) for name in self._names}
        if self._is_an_addition:
            record["units"] = row.units
        tables = row.case.tables if row.case else None
        record["spot"] = tables.market.spot if tables else None
        record["terms"] = tables.heading if tables else None
        return record | {"note": row.note}
