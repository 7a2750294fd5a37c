"""A violation model, (CV-SOCP) or (CV-NSDP), connected to a problem and solved by Ipopt."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import ConcreteModel, Constraint, ConstraintList, Param, Var
from pyomo.core.expr import identify_variables

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange import tuning
from superhedge.exchange.domain import ROOT_MARGIN
from superhedge.exchange.problem import Problem
from superhedge.exchange.search.region import Region
from superhedge.files.code import MODELS, is_shipped, model_code
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.nlp.bridge import Bridge, IpoptResult
from superhedge.modeling.nlp.compiler import Compiled
from superhedge.modeling.nlp.greybox import ArrayGreyBox

# Seeds are close to a minimum, which is often on a bound: do not push them away from it.
IPOPT: dict[str, Any] = {
    "mu_init": 1e-9,
    "bound_push": 1e-7,
    "bound_frac": 1e-7,
    "bound_mult_init_method": "mu-based",
    "slack_bound_push": 1e-7,
    "tol": 1e-7,
    "compl_inf_tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 3,
    "acceptable_constr_viol_tol": 1e-8,
}


def _form(model: ConcreteModel) -> list[Any]:
    """All that decides the objective's value at a point, as text and numbers."""
    scenario, objective = {id(v) for v in model.point.values()}, only_objective(model)
    form: list[Any] = [str(objective.expr), objective.sense]
    for constraint in model.component_data_objects(Constraint, active=True):
        if any(id(v) not in scenario for v in identify_variables(constraint.body)):
            form.append(str(constraint.expr))
    for variable in identify_variables(objective.expr):
        if id(variable) not in scenario:
            form.append((variable.bounds, variable.fixed, str(_start(model, variable))))
    for block in model.component_data_objects(ExternalGreyBoxBlock):
        form.append((id(block.get_external_model()), [v.name for v in block.inputs.values()]))
    return form


def _start(model: ConcreteModel, variable: Var) -> Any:
    rule = model.component(f"{variable.parent_component().name}_start")
    start = variable.value or 0.0 if rule is None else rule[variable.index()]
    return getattr(start, "expr", start)


class Violation:
    """`problem` is narrowed to the model's bounds, and `region` holds its constraints.

    The model is `edited` unless, apart from those, it is term for term a shipped one.
    """

    def __init__(self, problem: Problem, file: ModelFile, rank: int) -> None:
        file.require(point=Var, weight=Param)
        self.problem, self.file, self.rank = problem, file, rank
        self.weights, shipped = np.zeros(problem.size), is_shipped("violation", file.code)
        # A shipped model cannot tell instruments apart, so it needs only places for those held.
        self._held_only = shipped and problem.size > tuning.MANY_INSTRUMENTS
        self.columns, self.factors = np.arange(problem.size), np.arange(problem.error.width)
        data = self._build(*((1, 0) if self._held_only else (problem.size, problem.error.width)))
        codes = (model_code("violation", name, Path()) for name in MODELS["violation"])
        self.edited = not shipped and all(
            _form(self.instance) != _form(ModelFile(code).instance(data)) for code in codes
        )

    def _build(self, instruments: int, factors: int) -> dict[str, Any]:
        """Construct and compile the model with this many places, and return its data."""
        problem, file, self._places = self.problem, self.file, (instruments, factors)
        names, domain = problem.domain.names, problem.domain
        low, high = domain.low.min(axis=0), domain.high.max(axis=0)
        outputs = [
            *(f"price[{i}]" for i in range(instruments)),
            "owed",
            *(f"exposure[{j}]" for j in range(factors)),
        ]
        data = problem.data_for(file.takes) | {
            "coordinates": list(names),
            "instruments": list(range(instruments)),
            "factors": list(range(factors)),
            "low": dict(zip(names, low.tolist(), strict=True)),
            "high": dict(zip(names, high.tolist(), strict=True)),
            "side": problem.side,
            "scale": problem.scale,
            "rank": self.rank,
            "weight": dict.fromkeys(range(instruments), 0.0),
            "pricer": ArrayGreyBox(names, outputs, self._outputs),
        }
        self.instance = file.instance(data)
        if list(self.instance.point) != list(names) or not self.instance.weight.mutable:
            raise file.error("`point` must be indexed by `coordinates`, and `weight` be mutable")
        point = list(self.instance.point.values())
        self._narrow(point, low, high)
        if problem.region:
            self.instance.uncertainty_set = ConstraintList()
            for inequality in problem.region(self.instance.point):
                self.instance.uncertainty_set.add(inequality)
        try:
            with file.code.blame():
                self.bridge = Bridge(self.instance, point)
                self._compile(point)
        except SolverError as fault:
            raise file.error(str(fault)) from None
        return data

    def _narrow(self, point: list[Var], low: Array, high: Array) -> None:
        own = np.array([(v.value, v.value) if v.fixed else v.bounds for v in point], float)
        if wider := [point[j].name for j in np.flatnonzero((own.T[0] < low) | (own.T[1] > high))]:
            raise self.file.error(f"{wider[0]} leaves the uncertainty set; widen the set itself")
        whole = self.problem.domain
        domain = whole.within(np.fmax(own.T[0], low), np.fmin(own.T[1], high))
        if domain is None:
            raise self.file.error("the bounds on `point` leave no scenario")
        support = [self.problem.support[box] for box in whole.locate(domain.high)]
        self.problem = dataclasses.replace(self.problem, domain=domain, support=support)
        for variable in point:
            variable.unfix()

    def _compile(self, point: list[Var]) -> None:
        bridge = self.bridge
        scenario, own = {id(v) for v in point}, {id(v) for v in bridge.others}
        on_point, self._on_others = list[Any](), list[Any]()
        for constraint in bridge.constraints:
            used = {id(v) for v in identify_variables(constraint.body, include_fixed=False)}
            if not (used <= scenario or used <= own):
                raise SolverError(
                    f"{constraint.name} must be on `point` alone, or on the model's other "
                    "variables alone; the search could not respect it otherwise"
                )
            (on_point if used <= scenario else self._on_others).append(constraint)
        self.region = Region(self.problem.domain, on_point, point) if on_point else None
        starts = [_start(self.instance, variable) for variable in bridge.others]
        flat = [range(0)] * len(bridge.leaves)
        self._starts = Compiled(starts, bridge.leaves, flat)
        bodies = [constraint.body for constraint in self._on_others]
        self._screen = Compiled([bridge.objective, *bodies], bridge.leaves, flat)
        self._run_starts, self._run_screen = self._starts.values(True), self._screen.values(True)

    def _outputs(self, points: Array) -> tuple[Array, Array]:
        problem, columns, weights = self.problem, self.columns, self.weights
        a, b, a_slopes, b_slopes = problem.terms(points, columns, derive=True)
        whole = problem.error.exposure_and_slopes(points, a, a_slopes, columns, weights)
        exposure, moves = (x[:, self.factors] for x in whole)
        owed, count = self._places[0], sum(self._places) + 1
        used = np.r_[: len(columns), owed : owed + 1 + len(self.factors)]
        values, slopes = (
            np.zeros((len(points), count)),
            np.zeros((len(points), count, points.shape[1])),
        )
        values[:, used] = np.column_stack([a, b, exposure])
        slopes[:, used] = np.concatenate([a_slopes, b_slopes[:, None], moves], axis=1)
        return values, slopes

    def set_weights(self, weights: Array) -> None:
        self.weights = weights
        if self._held_only:
            self.columns = np.flatnonzero(weights)
            self.factors = self.problem.error.factors_of(self.columns)
            needed = np.array([len(self.columns), len(self.factors)])
            if (needed > self._places).any():
                self._build(*(tuning.PLACES * (needed // tuning.PLACES + 1)).tolist())
        given = dict(enumerate(weights[self.columns].tolist()))
        self.instance.weight.store_values({i: given.get(i, 0.0) for i in self.instance.weight})

    def _leaves(self, points: Array) -> list[Any]:
        """The point, the other variables at their starts, and the outputs; an array each."""
        others = len(self.bridge.others)
        leaves = [*points.T, *[0.0] * others, *self.bridge.grey(points)[0].T]
        with np.errstate(all="ignore"):
            starts = self._run_starts(leaves, [], self._starts.parameters())
        leaves[points.shape[1] : points.shape[1] + others] = starts
        return leaves

    def screen(self, points: Array) -> Array:
        """The objective with the other variables at their starts; inf if that is infeasible."""
        if len(points) > 2000:
            parts = np.array_split(points, len(points) // 1000)
            return np.concatenate([self.screen(part) for part in parts])
        leaves = self._leaves(points)
        with np.errstate(all="ignore"):
            objective, *bodies = self._run_screen(leaves, [], self._screen.parameters())
        valid = np.isfinite(objective) & np.ones(len(points), bool)
        bounded = [*self._on_others, *self.bridge.others]
        for body, owner in zip([*bodies, *leaves[points.shape[1] :]], bounded, strict=False):
            valid &= True if owner.lb is None else body >= owner.lb - 1e-9
            valid &= True if owner.ub is None else body <= owner.ub + 1e-9
        return np.where(valid, objective, np.inf)

    def descend(self, box: int, unit: Array) -> IpoptResult:
        """One local solve, in the unit cube of a box."""
        domain = self.problem.domain
        high = domain.free[box] * np.where(domain.root, 1 - ROOT_MARGIN, 1.0)
        seed = np.minimum(unit, high)
        leaves = self._leaves(domain.points(box, seed[None]))
        others = [np.ravel(leaf)[0] for leaf in leaves[len(seed) : self.bridge.width]]
        options = IPOPT | {"obj_scaling_factor": 1 / self.problem.scale}
        options["compl_inf_tol"] *= self.problem.scale
        options |= {"dual_inf_tol": self.problem.scale, "nlp_scaling_method": "none"}
        options["max_iter"] = tuning.IPOPT_STEPS[bool(self.region or self.edited)]
        start = np.nan_to_num([*seed, *others])
        return self.bridge.solve(start, 0 * high, high, lambda u: domain.warp(box, u), options)
