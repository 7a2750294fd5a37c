"""The terms that are quoted, as a case for each cell and side. Their chain is read once."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from superhedge.cases.case import Case, load_case, loaded
from superhedge.cases.chain.reading import reading_of
from superhedge.cases.dates import Dates
from superhedge.cases.origin import Origin
from superhedge.cases.overrides import as_data, override
from superhedge.cases.schema import Files
from superhedge.desk.quoting.grid import Cell
from superhedge.errors import InputError
from superhedge.files import read_text, read_toml
from superhedge.files.table_reader import Extract
from superhedge.market.chain import Chain
from superhedge.market.chains.reader import read

TermsLike = str | os.PathLike[str] | Mapping[str, Any]


class Terms:
    """A term sheet or any other case, with the overrides that hold in every cell."""

    def __init__(self, given: TermsLike, overrides: Mapping[str, Any]) -> None:
        if not isinstance(given, str | os.PathLike | Mapping):
            raise InputError(
                f"terms: must be a file or a mapping of tables, not a {type(given).__name__}. A "
                "loaded case has one side, and a quote needs both"
            )
        self._given, self._overrides = given, dict(overrides)
        self._chains: dict[str, Chain] = {}
        if isinstance(given, Mapping):
            self._data = as_data(given)
            self._base = Path()
            self.origin = Origin("case", "", overrides)
        else:
            path = Path(given)
            self._data = read_toml(path)
            self._base = path.parent
            self.origin = Origin(str(path), read_text(path), overrides)
        for key, value in overrides.items():
            override(self._data, key, value)
        trade = self._data.get("trade")
        if isinstance(trade, dict) and "position" in trade:
            cause = "a quote is for a new deal; remove it, and give the run that is held as --book"
            raise self.origin.error("trade.position", cause)

    @property
    def chain_files(self) -> list[Path]:
        return [chain.path for chain in self._chains.values()]

    def changes(self, cell: Cell) -> dict[str, Any]:
        """The overrides of that cell, with its chain as it was read."""
        changes = self._overrides | cell
        data = as_data(self._data)
        for key, value in cell.items():
            override(data, key, value)
        given = data.get("chain")
        if isinstance(given, Extract):
            changes["chain"] = self._chain({"file": given}, data)
        elif isinstance(given, dict) and isinstance(given.get("file"), str | Extract):
            changes.pop("chain.file", None)  # so that it comes last
            changes["chain.file"] = self._chain(given, data)
        return changes

    def case(self, changes: Mapping[str, Any], side: str) -> Case:
        return load_case(self._given, {**changes, "hedge.side": side})

    def unhedged(self, changes: Mapping[str, Any]) -> Case:
        """Whatever is wrong with its instruments."""
        return loaded(self._given, changes, hedged=False)

    def _chain(self, given: dict[str, Any], data: dict[str, Any]) -> Chain:
        """Read as a case reads it, and again only for a cell that asks for another reading."""
        files = self.origin.validate(Files, data.get("files", {}), ("files",))
        options = reading_of(given | {"file": ""}, data, Dates(self.origin, files.options)).options
        source = given["file"]
        key = repr((source if isinstance(source, str) else id(source), options))
        if key not in self._chains:
            source = self._base / source if isinstance(source, str) else source
            self._chains[key] = read(source, options)
        return self._chains[key]
