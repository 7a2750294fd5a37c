"""A hedge's problem: a family for the hits between each two expiries, and one for no hit."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.problem.problem import Family, Penalty, Problem, Terms, Weaker
from superhedge.exchange.separation.violation import Violation
from superhedge.hedging.family.scenarios import place_at_maturity, place_of_scenario, points_of
from superhedge.hedging.family.spots import require_linear_spots
from superhedge.hedging.margins.exit_cost import ExitCost
from superhedge.modeling.formula import leaves
from superhedge.modeling.model_file import ModelFile


@dataclass(frozen=True, kw_only=True)
class Hedging(Problem):
    """Minimise side * mid' x + half spread' |x|, where side * (a' x - b) must cover the margins.

    An instrument is worth nothing after its `expiry`. `is_unhit(points)` marks the scenarios in
    which the deal matures without a hit; there are some only if an instrument `outlives` it.

    With an `owed_row`, b has that row of E, and the margin is ||E(q)' (x - e)||. It is the row of a
    column that equals b, or else an extra one. The exit cost is then that of x - e too.

    A master must declare the names in `required`, for the key given. `on_request(file)` gives the
    data that depend on how a model declares them.
    """

    bid: Array
    ask: Array
    expiry: Array
    maturity: float
    is_unhit: Callable[[Array], Mask]
    side: int = 1
    owed_row: int | None = None
    exit_cost: ExitCost | None = None
    required: Mapping[str, str] = field(default_factory=dict)
    on_request: Callable[[ModelFile], dict[str, Any]] | None = None
    weaker: ClassVar[Weaker] = Weaker("not_a_hedge", "the portfolio", "a hedge")

    @property
    def outlives(self) -> bool:
        return bool((self.expiry > self.maturity).any())

    @functools.cached_property
    def _sales(self) -> list[tuple[float, bool]]:
        """For each family, its last time, and whether the deal is unhit."""
        sales = [(end, False) for end in self._ends.tolist()]
        if self.outlives:
            sales.append((self.maturity, True))
        return sales

    @functools.cached_property
    def _ends(self) -> Array:
        return np.unique(self.expiry.clip(max=self.maturity))

    @functools.cached_property
    def families(self) -> list[Family]:
        found = []
        for end, unhit in self._sales:
            charged = self.exit_cost.charged(end, unhit) if self.exit_cost else np.arange(0)
            data = {
                "exit_live": charged[charged < self.size].tolist(),
                "exit_owed": int(self.size in charged),
            }
            name = "no hit" if unhit else f"a hit by {end:.6g}"
            found.append(Family(name, np.flatnonzero(self.expiry >= end), data))
        if self._ends[-1] < self.maturity:  # Every instrument has expired before the last hits.
            found.append(Family("a later hit", np.arange(0), {"exit_live": [], "exit_owed": 0}))
        return found

    def family_of(self, points: Array) -> Array:
        hits = np.searchsorted(self._ends, points[:, 0].real)
        return np.where(self.is_unhit(points), len(self._ends), hits)

    def oriented(self, surplus: Any) -> Any:
        return self.side * surplus

    @property
    def penalties(self) -> Mapping[str, Penalty | None]:
        return {"exit_cost": self.exit_cost}

    def penalties_from(self, sizes: Array, data: Array) -> tuple[Array, float]:
        lost, on_owed = np.zeros((2, len(self.families)))
        if (cost := self.exit_cost) is None:
            return lost, 1.0
        for k, sale in enumerate(self._sales):
            sold = cost.charged(*sale)
            lost[k] = sizes[sold] @ (cost.absolute[sold] + cost.relative[sold] * data[sold])
            on_owed[k] = cost.relative[sold[sold == self.size]].sum()
        return lost, 1 + float((self.side * on_owed).max())

    @property
    def centre(self) -> Array:
        return 1.0 * (np.arange(self.size + 1) == self.owed_row)

    @property
    def named_rows(self) -> Mapping[str, int]:
        return {} if self.owed_row is None else {"owed_error": self.owed_row}

    def exposed(self, terms: Terms, columns: Array, weights: Array) -> tuple[Terms, Array, Array]:
        """What is owed may be a short position of one."""
        if (row := self.owed_row) is None:
            return terms, columns, weights
        net = np.pad(weights, (0, int(row == self.size)))
        net[row] -= 1
        others = columns != row
        a = np.column_stack([terms.a[:, others], terms.b])
        slopes = terms.a_slopes
        if slopes is not None:
            slopes = np.concatenate([slopes[:, others], terms.b_slopes[:, None]], axis=1)
        return terms._replace(a=a, a_slopes=slopes), np.append(columns[others], row), net

    @property
    def always_offered(self) -> Mask:
        return np.asarray(self.ask == self.bid)

    def data_for(self, file: ModelFile) -> dict[str, Any]:
        with_spread = np.flatnonzero(self.ask > self.bid).tolist()
        quotes = {
            "bid": dict(enumerate(self.bid.tolist())),
            "ask": dict(enumerate(self.ask.tolist())),
        }
        offered = {"quoted": with_spread} | super().data_for(file)
        if self.on_request:
            offered |= self.on_request(file)
        return offered | quotes | self.exit_data() | {"side": self.side}

    def exit_data(self) -> dict[str, Any]:
        if (cost := self.exit_cost) is None:
            return {"exit_legs": []}
        legs = [i for i in cost.charged(-np.inf, False).tolist() if i < self.size]
        rows: dict[int | str, int] = {i: i for i in legs}
        if self.owed_row == self.size:
            rows["owed"] = -1
        return {
            "exit_legs": legs,
            "exit_netted": {i: int(i == self.owed_row) for i in legs},
            "exit_absolute": {name: float(cost.absolute[i]) for name, i in rows.items()},
            "exit_relative": {name: float(cost.relative[i]) for name, i in rows.items()},
        }

    def place(self, point: Array | None, row: int | None = None) -> dict[str, Any]:
        """A scenario, or else a finite row, as a row of a table of results."""
        if point is None:
            return place_at_maturity(self.maturity, float(self.finite.labels[row]))
        return place_of_scenario(self.domain.names, point)

    def points_of(self, table: Any, names: Sequence[str]) -> Array:
        """The scenarios in such a table."""
        return points_of(table, names)

    def describe_row(self, row: int) -> str:
        return f"the spot {self.finite.labels[row]:.6g} at maturity"

    def require_of_file(self, master: ModelFile) -> None:
        if self.owed_row is not None and master.takes("error") and not master.takes("owed_error"):
            raise master.error(
                "the model has no `owed_error`, which model_error.owed needs. Declare it and "
                "subtract it in `exposure`, as master_socp.py does, or set model_error.owed = false"
            )
        for name, key in self.required.items():
            if not master.takes(name):
                raise master.error(
                    f"the model has no `{name}`, which {key} needs. Copy it from master_socp.py "
                    f"and its parts, with all that uses it, or remove {key}"
                )

    def require_of_master(self, data: MasterData) -> Any:
        return require_linear_spots(data, self.side, self.outlives)

    def require_of_violation(self, violation: Violation) -> None:
        self._require_every_final_spot(violation)
        if self.penalties["exit_cost"] is None:
            return
        if not any(x.name.endswith("[exit_cost]") for x in leaves(violation.bridge.objective)):
            raise violation.file.error(
                "the objective does not read the output `exit_cost`, which hedge.exit_spread "
                "needs. Subtract it, as violation_nlp.py does, or remove hedge.exit_spread"
            )

    def _require_every_final_spot(self, violation: Violation) -> None:
        """The scenarios without a hit may lose parameters, but not their time or place."""
        ends = np.vstack([self.domain.low, self.domain.high])
        ends = ends[self.is_unhit(ends)]
        if not len(ends):
            return
        narrowed = violation.problem.domain
        kept = ends.clip(narrowed.low.min(axis=0), narrowed.high.max(axis=0))
        if violation.region:
            kept = violation.region.nearest(kept)
        if len(kept) < len(ends) or (kept != ends)[:, [0, 1, -1]].any():
            raise InputError(
                f"a limit on `t` or `spot`, in {violation.path.name} or in the uncertainty set, "
                "leaves out spots at maturity, where the instruments that expire later are sold. "
                "Remove that limit, or those instruments"
            )
