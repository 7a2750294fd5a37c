"""The parts of a model that a solver reads, and those that it would miss."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject

from superhedge.errors import SolverError
from superhedge.modeling.conic.guard import Guard


def require_instance(model: Any) -> None:
    if isinstance(model, ICategorizedObject):
        raise SolverError(
            "a pyomo.kernel model cannot be read; write it as a ConcreteModel of pyomo.environ, "
            "with any cones in a ConicBlock"
        )
    if not hasattr(model, "component_data_objects"):
        raise SolverError(f"expected a Pyomo model or block, and got a {type(model).__name__}")
    if not model.is_constructed():
        raise SolverError("the model is abstract; solve the result of create_instance()")


def only_objective(model: Block) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise SolverError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]


def refuse_unknown_components(model: Block, solver: str, takes: Sequence[type]) -> None:
    """Stop at any active component that says something which `solver` would not hear."""
    known = (Block, Constraint, Objective, Suffix, *takes)
    blocks = [kind for kind in takes if issubclass(kind, Block)]
    for component in model.component_objects(active=True, descend_into=(Block, *blocks)):
        kind = component.ctype
        if kind in known or not isinstance(component, ActiveComponent):
            continue
        if any(member.active for member in component.values()):
            raise SolverError(f"{solver} cannot take the {kind.__name__} {component.name}")


def constraints_of(model: Block, blocks: Any = Block) -> Iterator[Any]:
    """The active constraints that the model's author wrote."""
    found = model.component_data_objects(Constraint, active=True, descend_into=blocks)
    return (constraint for constraint in found if not isinstance(constraint, Guard))
