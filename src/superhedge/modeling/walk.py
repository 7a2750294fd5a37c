"""Read Pyomo expressions of any depth, without Python's stack."""

from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

from pyomo.core.expr.numeric_expr import Expr_ifExpression, NPV_SumExpression
from pyomo.repn import StandardRepn, generate_standard_repn

T = TypeVar("T")
Visit = Generator[Any, T, T]  # it yields each argument that it needs, and is sent its result
LEVELS = 30  # of an expression, that Pyomo's recursive reader is given at a time


def fold(root: Any, visit: Callable[[Any], Visit[T]], seen: dict[int, T]) -> T:
    """What `visit` makes of `root`. `seen` keeps each node's result by `id`."""
    stack: list[tuple[Any, Visit[T]]] = []
    node = root
    while True:
        result: Any = seen.get(id(node))
        if result is None:
            stack.append((node, visit(node)))
        while stack:
            try:
                node = stack[-1][1].send(result)
                break
            except StopIteration as done:
                finished, result = stack.pop()[0], done.value
                if hasattr(finished, "is_expression_type"):  # a number's id may be used again
                    seen[id(finished)] = result
        else:
            return result


def leaves(*expressions: Any) -> Iterator[Any]:
    """The variables and mutable parameters in these expressions, some perhaps more than once."""
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if not hasattr(node, "is_expression_type"):
            continue
        if not node.is_expression_type():
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            stack.extend(node.args)


def branches(*expressions: Any) -> Iterator[Any]:
    """Each `Expr_if` in these expressions."""
    stack, seen = list(expressions), set()
    while stack:
        node = stack.pop()
        if id(node) not in seen and getattr(node, "is_expression_type", bool)():
            seen.add(id(node))
            stack.extend(node.args)
            if isinstance(node, Expr_ifExpression):
                yield node


def standard_repn(
    expression: Any, compute_values: bool = True, quadratic: bool = True
) -> StandardRepn:
    """Pyomo's `generate_standard_repn`, which by itself recurses.

    An expression too deep for it is multiplied out from the bottom, some levels at a time. If one
    of those parts is nonlinear, the whole is given as `nonlinear_expr`.
    """
    how = {"compute_values": compute_values, "quadratic": quadratic}
    try:
        return generate_standard_repn(expression, **how)
    except RecursionError:
        pass
    nonlinear: list[Any] = []

    def shallow(node: Any) -> Visit[tuple[Any, int]]:
        """An equal expression, and its depth."""
        if not hasattr(node, "is_expression_type") or not (
            node.is_expression_type() and node.is_potentially_variable()
        ):
            return node, 0
        if node.is_named_expression_type():
            return (yield node.expr)
        parts = []
        for argument in node.args:
            parts.append((yield argument))
        if nonlinear:
            return node, 0
        arguments, depths = zip(*parts, strict=True)
        node = node.create_node_with_local_data(arguments)
        if max(depths) < LEVELS:
            return node, max(depths) + 1
        terms = generate_standard_repn(node, **how)
        if terms.nonlinear_expr is not None:
            nonlinear.append(terms)
        return _polynomial(terms), 3

    flat, _ = fold(expression, shallow, {})
    if not nonlinear:
        return generate_standard_repn(flat, **how)
    found = (*nonlinear[0].nonlinear_vars, *leaves(expression))
    free = {id(x): x for x in found if x.is_variable_type() and not x.fixed}
    whole = StandardRepn()
    whole.nonlinear_expr, whole.nonlinear_vars = expression, tuple(free.values())
    return whole


def _polynomial(terms: StandardRepn) -> Any:
    def sealed(factor: Any) -> Any:
        # It may hold fixed variables. Marked as a constant, it is not read again.
        return NPV_SumExpression([factor]) if hasattr(factor, "is_expression_type") else factor

    linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    squares = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
    products = [sealed(c) * x for c, x in linear] + [sealed(c) * x * y for c, (x, y) in squares]
    return sum(products, sealed(terms.constant))
