"""A book's problem: the families of every sub-portfolio, and the rows at the expiries."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.problem.problem import Cuts, Family, Penalty, Terms
from superhedge.hedging.book.expiries import PlacedRows
from superhedge.hedging.book.parts import SOLD_AT, BookExitCost, Parts
from superhedge.hedging.family.problem import Hedging
from superhedge.modeling.formula import leaves
from superhedge.modeling.model_file import ModelFile

ON_THE_NET = ("spread", "trade_size_of_weight")  # constraints of the shipped parts


@dataclass(frozen=True, kw_only=True)
class BookHedging(Hedging):
    """The first weights are the rest of the hedge, one for each listed contract.

    `contract` gives each weight's place among those. A slack is that of one of the `parts`.
    """

    finite: PlacedRows
    parts: Parts
    contract: Array

    @property
    def outlives(self) -> bool:
        return any(part.problem.outlives for part in self.parts.each)

    def slack(self, points: Array, weights: Array) -> Array:
        found = np.zeros(len(points))
        for part, rows, own in self.parts.split(points):
            found[rows] = part.problem.slack(own, weights[part.columns])
        return found

    def slack_from(self, points: Array, terms: Terms, columns: Array, weights: Array) -> Array:
        found = np.zeros(len(points), terms.a.dtype)
        for part, rows, given in self.parts.exposed(points, terms.a, None, columns, weights):
            own, prices, *held = given
            found[rows] = part.problem.slack_from(own, Terms(prices, terms.b[rows]), *held)
        return found

    def slack_and_slopes(self, points: Array, weights: Array) -> tuple[Array, Array]:
        found, slopes = np.zeros(len(points)), np.zeros(points.shape)
        for part, rows, own in self.parts.split(points):
            slack, moves = part.problem.slack_and_slopes(own, weights[part.columns])
            found[rows] = slack
            slopes[np.ix_(rows, part.axes)] = moves
        return found, slopes

    @functools.cached_property
    def families(self) -> list[Family]:
        found = []
        for part in self.parts.each:
            for own in part.problem.families:
                data = {
                    "exit_live": [part.start + i for i in own.data["exit_live"]],
                    "exit_owed": 0,
                    "book_sale": part.name,
                }
                found.append(Family(f"{own.name} at {part.name}", part.start + own.columns, data))
        nothing = {"exit_live": [], "exit_owed": 0, "book_sale": ""}
        return found or [Family("no sale", np.arange(0), nothing)]

    def family_of(self, points: Array) -> Array:
        firsts = np.cumsum([0, *(len(part.problem.families) for part in self.parts.each)])
        found = firsts[self.parts.numbers(points).clip(0)]
        for part, rows, own in self.parts.split(points):
            found[rows] += part.problem.family_of(own)
        return found

    @property
    def penalties(self) -> Mapping[str, Penalty | None]:
        is_charged = any(part.problem.exit_cost for part in self.parts.each)
        return {"exit_cost": BookExitCost(self.parts) if is_charged else None}

    def penalties_from(self, sizes: Array, data: Array) -> tuple[Array, float]:
        lost = [np.zeros(0 if self.parts.each else 1)]
        for part in self.parts.each:
            own = (np.append(x[part.columns], x[-1]) for x in (sizes, data))
            lost.append(part.problem.penalties_from(*own)[0])
        return np.concatenate(lost), 1.0

    def exit_data(self) -> dict[str, Any]:
        legs: list[int] = []
        tables: dict[str, dict[int, float]] = {}
        for part in self.parts.each:
            data = part.problem.exit_data()
            legs += [part.start + i for i in data.pop("exit_legs")]
            for name, by_leg in data.items():
                tables.setdefault(name, {}).update({part.start + i: x for i, x in by_leg.items()})
        return {"exit_legs": legs, **tables}

    def place(self, point: Array | None, row: int | None = None) -> dict[str, Any]:
        if point is None:
            return self.finite.place(row or 0)
        place = super().place(point)
        del place[SOLD_AT]
        return {"event": place["event"], SOLD_AT: self.named(point)[SOLD_AT]} | place

    def named(self, point: Array) -> dict[str, Any]:
        names = ["", *(part.name for part in self.parts.each)]
        given = super().named(point)
        return given | {SOLD_AT: names[round(given[SOLD_AT])]}

    def points_of(self, table: Any, names: Sequence[str]) -> Array:
        """Those of a barrier that this book has too."""
        numbers = {part.name: k for k, part in enumerate(self.parts.each, 1)}
        sold = [numbers.get(name, 0) for name in table.get(SOLD_AT, [""] * len(table["event"]))]
        points = super().points_of({**table, SOLD_AT: sold}, names)
        return points[self.parts.numbers(points) >= 0]

    def describe_row(self, row: int) -> str:
        t, sold = self.finite.places[row]
        after = f", after the hits of {sold}" if sold else ""
        return f"the spot {self.finite.labels[row]:.6g} at the expiry {t:.6g}{after}"

    def require_of_file(self, master: ModelFile) -> None:
        if not master.takes("book_shares"):
            raise master.error(
                "the model is written for one deal. A book needs parts/book.py, which nets the "
                "sub-portfolios, and spreads and limits on `book.net`, as master_socp.py has them"
            )
        super().require_of_file(master)

    def require_of_master(self, data: MasterData) -> Any:
        plain = super().require_of_master(data)
        nothing = Cuts(self.domain.high[:1], np.zeros_like(self.finite.initial))
        instance = data.instance(nothing) if plain is None else plain
        place = {id(weight): i for i, weight in instance.weight.items()}
        for name in ON_THE_NET:
            for constraint in (instance.component(name) or {}).values():
                read = [place[id(x)] for x in leaves(constraint.body) if id(x) in place]
                if len(read) == 1 and (self.contract == self.contract[read[0]]).sum() > 1:
                    raise data.file.error(
                        f"`{name}` reads one weight of each contract, but a book holds a contract "
                        "in several sub-portfolios and trades their sum. Write book.net(m, i) in "
                        "place of m.weight[i], after `from parts import book`"
                    )
        return plain
