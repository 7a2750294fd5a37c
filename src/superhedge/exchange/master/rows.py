"""A whole master as sparse rows, any part of which can be handed to a solver."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from superhedge.arrays import Array, Mask
from superhedge.exchange.master.symbolic import element_of
from superhedge.modeling.conic.program import KINDS, Cone, Program, triangle

ZERO, NONNEGATIVE, SOC, PSD = range(len(KINDS))
# `cone` numbers the cones and scalar rows, whose rows lie together. `i` and `j` are a row's place
# in its cone. `scenario` and `spot` are -1 for a row that is about none. The model's own row is
# `unit` times this one.
ABOUT = np.dtype(
    [(name, np.int32) for name in ("kind", "cone", "i", "j", "owner", "scenario", "spot")]
    + [("constant", float), ("unit", float)]
)


@dataclass(frozen=True)
class Part:
    """A program, and the rows and columns of the whole that it has. `places` are its own rows."""

    program: Program
    rows: Array
    places: Array
    columns: Array


@dataclass(frozen=True)
class Rows:
    """`base` has the objective and the first columns, of which the first `weights` are weights.

    Later columns are the variables that scenarios have for themselves. `owners` are the Pyomo
    components of the rows, each with its role. The weights are counted from `origin`.
    """

    base: Program
    weights: int
    matrix: sparse.csr_matrix
    about: Array
    owners: list[tuple[Any, str]]
    origin: Array | float = 0.0
    instance: ConcreteModel | None = None  # kept alive, as the owners refer to it only weakly

    @classmethod
    def of(cls, program: Program, instance: ConcreteModel | None = None) -> "Rows":
        """Without a master's `instance`, there are no weights, scenarios or spots."""
        about = np.zeros(len(program.constant), ABOUT)
        about["constant"], about["unit"] = program.constant, program.row_unit
        about["cone"], about["scenario"], about["spot"] = np.arange(len(about)), -1, -1
        for cone in program.cones:
            rows = about[cone.start : cone.stop]
            rows["kind"] = KINDS.index(cone.kind)
            if cone.kind in ("soc", "psd"):
                rows["cone"], places = cone.start, (np.arange(cone.size), 0)
                rows["i"], rows["j"] = triangle(cone.size) if cone.kind == "psd" else places
        owners = [(program.variables[0], "")]  # for rows that bound the objective
        sets = (
            {}
            if instance is None
            else {x: instance.component(f"{x}s") for x in ("scenario", "spot")}
        )
        for owner, role, start, count in program.owners:
            about["owner"][start : start + count] = len(owners)
            owners.append((owner, role))
            for name, elements in sets.items():
                if (element := element_of(owner, elements)) is not None:
                    about[name][start : start + count] = element
        matrix = program.by_rows
        matrix.eliminate_zeros()
        weights = 0 if instance is None else len(instance.weight)
        return cls(program, weights, matrix, about, owners, instance=instance)

    def further(self, count: int) -> Array:
        """The `about` of that many more inequalities, which are about no scenario or spot."""
        added = np.zeros(count, ABOUT)
        added["kind"] = NONNEGATIVE
        added["cone"] = self.about["cone"].max() + 1 + np.arange(count)
        added["scenario"], added["spot"], added["unit"] = -1, -1, 1.0
        return added

    def with_spots(self, a: Array, b: Array, owner: Any) -> "Rows":
        """With a' weights >= b at each spot, scaled as `to_program` would."""
        matrix = sparse.csr_matrix(a) @ sparse.diags(self.base.column_unit[: self.weights])
        largest = abs(matrix).max(axis=1).toarray().ravel()
        about, spots = np.zeros(len(b), ABOUT), np.arange(len(b))
        about["kind"], about["owner"] = NONNEGATIVE, len(self.owners)
        about["cone"], about["scenario"], about["spot"] = len(self.about) + spots, -1, spots
        about["unit"] = np.where(largest > 0, largest, 1.0)
        about["constant"] = -b / about["unit"]
        matrix = sparse.csr_matrix(sparse.diags(1 / about["unit"]) @ matrix)
        matrix.resize(len(b), self.width)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], "csr"),
            about=np.append(self.about, about),
            owners=[*self.owners, (owner, "lower")],
        )

    @property
    def width(self) -> int:
        return int(self.matrix.shape[1])

    def named(self, name: str) -> Mask:
        """The rows of that component."""
        has_name = [owner.parent_component().local_name == name for owner, _ in self.owners]
        return np.array(has_name)[self.about["owner"]]

    @functools.cached_property
    def local(self) -> Mask:
        """Rows that tie a weight to a few variables, as `spread` ties it to `traded`."""
        about, short = self.about, np.diff(self.matrix.indptr) <= 3
        return short & (about["kind"] < SOC) & (about["scenario"] < 0) & (about["spot"] < 0)

    @functools.cached_property
    def weight_of(self) -> Array:
        """For each column, the weight with which it can be left out at zero, or -1."""
        matrix, about = abs(self.matrix[self.local]), self.about[self.local]
        count, group = connected_components(matrix.T @ matrix, directed=False)
        weight = np.full(count, -1)
        weight[group[: self.weights]] = np.arange(self.weights)
        weight[np.bincount(group[: self.weights], minlength=count) > 1] = -1
        weight[group[matrix[~_met_at_zero(about)].indices]] = -1
        return weight[group]

    def columns_for(self, weights: Mask) -> Mask:
        """The columns that go with these weights."""
        return np.append(weights, True)[self.weight_of]

    def columns_without(self, zero: Mask) -> Mask:
        """Those that are left when these weights are fixed at zero."""
        return self.columns_for(~zero) & ~np.pad(zero, (0, self.width - len(zero)))

    def slack(self, x: Array, rows: Mask) -> Array:
        """For each of these rows, that of its cone, in the model's units."""
        about = self.about[rows]
        entries = (self.matrix[rows] @ x + about["constant"]) * about["unit"]
        slack = np.where(about["kind"] == ZERO, -abs(entries), entries)
        for cone in np.unique(about["cone"][about["kind"] >= SOC]):
            at = about["cone"] == cone
            kind, i, j, values = about["kind"][at][0], about["i"][at], about["j"][at], entries[at]
            if kind == SOC:
                slack[at] = values[0] - np.linalg.norm(values[1:])
            else:
                matrix = np.zeros((i.max() + 1,) * 2)
                matrix[i, j] = values / np.where(i == j, 1, 2**0.5)
                slack[at] = np.linalg.eigvalsh(matrix)[0]
        return slack

    def counted_from(self, origin: Array) -> "Rows":
        """The same master, whose first columns are each weight less its `origin`."""
        base, about, x = self.base, self.about.copy(), np.zeros(self.width)
        x[: self.weights] = origin / base.column_unit[: self.weights]
        about["constant"] += self.matrix @ x
        about["constant"] *= abs(about["constant"]) > 1e-12  # so that a zero is seen as one
        x = x[: len(base.cost)]
        cost = base.cost + (0 if base.curvature is None else base.curvature @ x)
        moved = replace(base, cost=cost, offset=base.offset + base.objective(x))
        return replace(self, base=moved, about=about, origin=origin)

    def narrowed(self, columns: Mask) -> "Rows":
        """With the other columns at zero for good. This makes each later `part` quicker."""
        matrix = sparse.csr_matrix(self.matrix @ sparse.diags(columns * 1.0))
        matrix.eliminate_zeros()
        rows = ~_says_nothing(matrix, self.about)
        found = replace(self, matrix=matrix[rows], about=self.about[rows])
        vars(found)["weight_of"] = self.weight_of
        return found

    def part(self, rows: Mask, columns: Mask) -> Part | None:
        """The program of these rows, with the other columns at zero. None if zeros break a row."""
        base, at = self.base, np.flatnonzero(rows)
        matrix, first = self.matrix[at], len(base.cost)
        columns = columns.copy()
        columns[first:] &= np.bincount(matrix.indices, minlength=self.width)[first:] > 0
        kept = np.flatnonzero(columns)
        matrix, about = matrix[:, kept], self.about[at]
        needed = ~_says_nothing(matrix, about)
        if (needed & (about["kind"] < SOC) & (np.diff(matrix.indptr) == 0)).any():
            return None
        needed &= ~_repeated_diagonal(matrix, about, needed)
        order = np.flatnonzero(needed)[np.argsort(about["kind"][needed], kind="stable")]
        about, entries = about[order], matrix[order].tocoo()
        places, cones, starts = _layout(about)
        constant = np.zeros(starts[-1])
        constant[places] = about["constant"]
        leading = np.flatnonzero(np.diff(about["cone"], prepend=-1))
        unit = np.repeat(about["unit"][leading], np.diff(starts))
        spans = zip(
            about["owner"][leading].tolist(), starts, np.diff(starts).tolist(), strict=False
        )
        owners: Any = [(*self.owners[k], start, count) for k, start, count in spans if k]
        shared, own = kept[kept < first], np.count_nonzero(kept >= first)
        curvature = None if base.curvature is None else base.curvature.tocsr()[shared][:, shared]
        program = replace(
            base,
            cost=np.append(base.cost[shared], np.zeros(own)),
            matrix=sparse.csc_matrix(
                (entries.data, (places[entries.row], entries.col)), shape=(len(unit), len(kept))
            ),
            constant=constant,
            cones=cones,
            variables=[base.variables[j] for j in shared[shared < len(base.variables)]],
            integer=np.flatnonzero(np.isin(kept, base.integer)).tolist(),
            column_unit=np.append(base.column_unit[shared], np.ones(own)),
            row_unit=unit,
            owners=owners,
            curvature=curvature
            if curvature is None
            else sparse.block_diag([curvature, sparse.csr_matrix((own, own))], "csc"),
        )
        return Part(program, at[order], places, kept)


def _met_at_zero(about: Array) -> Mask:
    return np.where(about["kind"] == NONNEGATIVE, about["constant"] >= 0, about["constant"] == 0)


def _says_nothing(matrix: sparse.csr_matrix, about: Array) -> Mask:
    """Such a row would leave an interior point no interior."""
    holds_a_place = (about["kind"] >= SOC) & (about["i"] == about["j"])
    return (np.diff(matrix.indptr) == 0) & _met_at_zero(about) & ~holds_a_place


def _key(cone: Array, index: Array) -> Array:
    return cone.astype(np.int64) << 32 | index


def _repeated_diagonal(matrix: sparse.csr_matrix, about: Array, needed: Mask) -> Mask:
    """Diagonal entries of a matrix that stand alone in their row, and equal another one."""
    repeated, semidefinite = np.zeros(len(about), bool), needed & (about["kind"] == PSD)
    if semidefinite.any():
        off = about[semidefinite & (about["i"] != about["j"])]
        tied = np.append(_key(off["cone"], off["i"]), _key(off["cone"], off["j"]))
        at = np.flatnonzero(semidefinite & (about["i"] == about["j"]))
        cone = about["cone"][at]
        alone = ~np.isin(_key(cone, about["i"][at]), tied)
        probe = np.random.default_rng(0).random(matrix.shape[1])
        value = matrix[at] @ probe + about["constant"][at]
        order = np.lexsort((alone, value, cone))
        same = (np.diff(cone[order]) == 0) & (np.diff(value[order]) == 0)
        repeated[at[order[1:]]] = same & alone[order[1:]]
    return repeated


def _layout(about: Array) -> tuple[Array, list[Cone], list[int]]:
    """Each row's place in a `Program`, that program's cones, and where each cone or row starts."""
    leads = np.diff(about["cone"], prepend=-1) != 0
    number, first = np.cumsum(leads) - 1, np.flatnonzero(leads)
    kinds, size = about["kind"][first], np.diff(first, append=len(about))
    within = np.arange(len(about)) - first[number]
    if (semidefinite := about["kind"] == PSD).any():
        cone, i, j = number[semidefinite], about["i"][semidefinite], about["j"][semidefinite]
        diagonal = np.sort(_key(cone, i)[i == j])
        size = np.where(kinds == PSD, np.bincount(cone[i == j], minlength=len(size)), size)
        start = np.searchsorted(diagonal, _key(cone, 0 * i))
        i, j = (np.searchsorted(diagonal, _key(cone, x)) - start for x in (i, j))
        within[semidefinite] = j * size[cone] - j * (j + 1) // 2 + i
    starts = np.append(0, np.cumsum(np.where(kinds == PSD, size * (size + 1) // 2, size)))
    linear = np.searchsorted(kinds, [ZERO, NONNEGATIVE, SOC]).tolist()
    cones = [
        Cone(KINDS[kind], stop - start, start, stop)
        for kind, start, stop in zip((ZERO, NONNEGATIVE), linear, linear[1:], strict=False)
        if stop > start
    ]
    ends = starts.tolist()
    cones += [
        Cone(KINDS[kinds[k]], int(size[k]), *ends[k : k + 2]) for k in range(linear[2], len(size))
    ]
    return starts[number] + within, cones, ends
