"""Questions about Pyomo expressions, and copies of them with other leaves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pyomo.core import quicksum, value
from pyomo.core.expr import numeric_expr as nodes

from superhedge.errors import InputError
from superhedge.modeling.walk import Visit, fold, leaves

ARITHMETIC = (
    nodes.ProductExpression,
    nodes.NegationExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
)
Affine = tuple[Any, dict[int, Any]]  # a constant, and a coefficient by each parameter's place


def is_number(expression: Any) -> bool:
    return not hasattr(expression, "is_expression_type")


def variables_in(*expressions: Any) -> list[Any]:
    """Those that are not fixed, each once."""
    return list({id(x): x for x in leaves(*expressions) if not x.is_fixed()}.values())


def has_variables(expression: Any) -> bool:
    return any(not x.is_fixed() for x in leaves(expression))


def operations(*expressions: Any) -> Iterator[Any]:
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if id(node) not in seen and not is_number(node) and node.is_expression_type():
            seen.add(id(node))
            stack.extend(node.args)
            yield node


def operands(node: Any) -> list[Any]:
    """Its arguments. Pyomo nests a sum of parameters in pairs, which this undoes."""
    if not isinstance(node, nodes.SumExpression):
        return list(node.args)
    found: list[Any] = []
    stack = list(node.args)[::-1]
    while stack:
        term = stack.pop()
        # Only the left of a pair, so that a sum which many terms share is still read once.
        if isinstance(term, nodes.SumExpression) and not found:
            stack.extend(list(term.args)[::-1])
        else:
            found.append(term)
    return found


def has_calls(*expressions: Any) -> bool:
    return any(isinstance(x, nodes.ExternalFunctionExpression) for x in operations(*expressions))


def substituted(
    expression: Any, new: Mapping[int, Any], call: Callable[[Any, list[Any]], Any] | None = None
) -> Any:
    """With the leaves in `new` replaced, by id, and with whatever is constant worked out.

    `call` says what becomes of a call of an external function, given its new arguments.
    """

    def visit(node: Any) -> Visit[Any]:
        if is_number(node):
            return node
        if not node.is_expression_type():
            if id(node) in new:
                return new[id(node)]
            if node.is_fixed() and (given := value(node, exception=False)) is not None:
                return given
            return node
        if node.is_named_expression_type():
            return (yield node.expr)
        is_call = isinstance(node, nodes.ExternalFunctionExpression)
        arguments = []
        for argument in (
            node.args[:-1] if is_call else operands(node)
        ):  # A call's last is Pyomo's tag.
            arguments.append((yield argument))
            if isinstance(node, nodes.Expr_ifExpression) and is_number(arguments[0]):
                return (yield node.args[1 if arguments[0] else 2])
        if is_call:
            return call(node, arguments) if call else node._fcn(*arguments)
        if isinstance(node, nodes.SumExpression):
            return quicksum(arguments)
        if isinstance(node, ARITHMETIC) or all(map(is_number, arguments)):
            return _applied(node, arguments)
        return node.create_node_with_local_data(tuple(arguments))

    return fold(expression, visit, {})


def _applied(node: Any, arguments: list[Any]) -> Any:
    try:
        found = node._apply_operation(arguments)
    except (ArithmeticError, ValueError):
        found = 1j
    if isinstance(found, complex):
        raise InputError(f"`{node}` is not a finite number")
    return found


def affine_in(expression: Any, parameters: Sequence[Any]) -> Affine | None:
    """None unless it is affine in these. The constant and the coefficients may hold variables."""
    place = {id(x): j for j, x in enumerate(parameters)}
    curved: list[Any] = []

    def visit(node: Any) -> Visit[Affine]:
        if id(node) in place:
            return 0, {place[id(node)]: 1}
        if curved or is_number(node) or not node.is_expression_type():
            return node, {}
        if node.is_named_expression_type():
            return (yield node.expr)
        parts = []
        for argument in operands(node):
            parts.append((yield argument))
        if not any(slopes for _, slopes in parts):
            return node, {}
        if (found := _combined(node, parts)) is None:
            curved.append(node)
        return found or (node, {})

    found = fold(expression, visit, {})
    return None if curved else found


def _combined(node: Any, parts: list[Affine]) -> Affine | None:
    def times(part: Affine, factor: Any) -> Affine:
        return part[0] * factor, {j: slope * factor for j, slope in part[1].items()}

    if isinstance(node, nodes.SumExpression):
        terms: dict[int, list[Any]] = {}
        for _, slopes in parts:
            for j, slope in slopes.items():
                terms.setdefault(j, []).append(slope)
        return quicksum(level for level, _ in parts), {j: quicksum(x) for j, x in terms.items()}
    first, last = parts[0], parts[-1]
    if isinstance(node, nodes.NegationExpression):
        return times(first, -1)
    if isinstance(node, nodes.ProductExpression) and not first[1]:
        return times(last, first[0])
    if isinstance(node, nodes.ProductExpression) and not last[1]:
        return times(first, last[0])
    if isinstance(node, nodes.DivisionExpression) and not last[1]:
        return times(first, 1 / last[0])
    return None
