"""A model's constraints, sorted into those over a continuum and the others."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block, Var, value

from superhedge.errors import InputError
from superhedge.exchange.general.model.callbacks import outputs_as_calls
from superhedge.exchange.general.model.expressions import substituted
from superhedge.exchange.general.model.lifting import absolute_split, has_kinks
from superhedge.exchange.master.symbolic import Statement, sides_of
from superhedge.modeling.conic.components import constraints_of, only_objective
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.infinite import InfiniteDomain, InfiniteParam, infinite_parameters
from superhedge.modeling.nlp.ipopt import BLOCKS
from superhedge.modeling.walk import leaves


@dataclass(frozen=True)
class Reading:
    """`domain` are the sides of every InfiniteDomain, and `boxes` the grey boxes of variables.

    The outputs of other grey boxes have become calls. `aside` is what a master must not read.
    """

    model: Block
    objective: Any
    finite: list[Statement]
    infinite: list[Statement]
    domain: list[Statement]
    boxes: list[Any]
    aside: list[Any]


def parameters_of(model: Block) -> list[Any]:
    """The infinite parameters of the whole model, of which this may be one block."""
    every = model.model().component_objects(descend_into=BLOCKS)
    declared = [x for x in every if isinstance(x, InfiniteParam)]
    return list({id(x): x for one in declared for x in one.values()}.values())


def read(model: Block) -> Reading:
    objective = only_objective(model)
    boxes, varying, calls = _grey_boxes(model)
    for parameter in infinite_parameters(_with(calls, objective.expr)):
        raise InputError(
            f"the objective {objective.name} holds the InfiniteParam {parameter.name}; minimise a "
            "new variable, and bound it by that expression in a constraint"
        )
    for variable in model.component_data_objects(Var):
        for parameter in infinite_parameters(variable.lower, variable.upper):
            cause = f"hold the InfiniteParam {parameter.name}; write them as a constraint"
            raise InputError(f"the bounds of {variable.name} {cause}")
    finite, infinite, aside = [], [], list(varying)
    for owner in [*constraints_of(model, BLOCKS), *_active(model, ConicBlock)]:
        sides = _sides(owner, calls)
        entries = [x for side in sides for x in side.entries.values()]
        if not (found := infinite_parameters(*entries)):
            finite += sides
            continue
        if not any(x.is_variable_type() for x in leaves(*_entries(owner))):
            raise InputError(
                f"{owner.name} holds the InfiniteParam {found[0].name} and no variable. To narrow "
                "the values that parameters take, declare it as an InfiniteDomain"
            )
        if sides[0].kind == "zero":
            cause = "which few solutions could meet; write a range around it"
            if boxes:
                cause += ", or give the parameter to a grey box in set_external_model(inputs=...)"
            raise InputError(f"{owner.name} is an equality for every {found[0].name}, {cause}")
        infinite += [part for side in sides for part in _without_a_lone_kink(side)]
        aside.append(owner)
    narrowing = _active(model, InfiniteDomain)
    domain = [side for owner in narrowing for side in _domain_sides(owner)]
    return Reading(model, objective, finite, infinite, domain, boxes, aside + narrowing)


@contextlib.contextmanager
def deactivated(members: Sequence[Any]) -> Iterator[None]:
    try:
        for member in members:
            member._active = False
        yield
    finally:
        for member in members:
            member._active = True


def _active(model: Block, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=BLOCKS))


def _entries(owner: Any) -> list[Any]:
    return [x for _, _, entries in sides_of(owner) for x in entries.values()]


def _with(calls: dict[int, Any], expression: Any) -> Any:
    if calls and any(id(x) in calls for x in leaves(expression)):
        return substituted(expression, calls)
    return expression


def _sides(owner: Any, calls: dict[int, Any]) -> list[Statement]:
    return [
        Statement(owner, owner.name, role, kind, {at: _with(calls, x) for at, x in entries.items()})
        for role, kind, entries in sides_of(owner)
    ]


def _grey_boxes(model: Block) -> tuple[list[Any], list[Any], dict[int, Any]]:
    """Those of variables alone, those that vary with a parameter, and calls for the latter."""
    boxes, varying, calls = _active(model, ExternalGreyBoxBlock), [], dict[int, Any]()
    for block in boxes:
        if getattr(block, "inputs", None) is None:
            raise InputError(f"{block.name} has no grey box; call its set_external_model")

    def varies(block: Any) -> bool:
        return bool(infinite_parameters(*(_with(calls, x) for x in block.inputs.values())))

    # One grey box may feed another.
    while (block := next(filter(varies, boxes), None)) is not None:
        boxes = [other for other in boxes if other is not block]
        varying.append(block)
        calls |= outputs_as_calls(block)
        calls = {key: _with(calls, call) for key, call in calls.items()}
    return boxes, varying, calls


def _without_a_lone_kink(side: Statement) -> list[Statement]:
    """|g| <= u is two smooth constraints."""
    if side.kind != "nonnegative" or not has_kinks(side.entries[0, 0]):
        return [side]
    split = absolute_split(side.entries[0, 0])
    if len(split.norms) != 1:
        return [side]
    return [replace(side, entries={(0, 0): slack}) for slack in split.by_signs()]


def _domain_sides(owner: Any) -> list[Statement]:
    sides = []
    for side in _sides(owner, {}):
        slack = side.entries[0, 0]
        found = {id(x): x for x in leaves(slack)}.values()
        for leaf in found:
            if not leaf.is_fixed():
                raise InputError(
                    f"the InfiniteDomain {owner.name} holds the variable {leaf.name}, but may hold "
                    "only parameters"
                )
            if leaf(exception=False) is None and not infinite_parameters(leaf):
                raise InputError(f"{owner.name}: {leaf.name} has no value")
        if infinite_parameters(*found):
            sides.append(side)
        elif value(slack) < 0:  # such as the first side of 0 <= limit <= q
            raise InputError(f"the InfiniteDomain {owner.name} is empty: {slack} is below zero")
    return sides
