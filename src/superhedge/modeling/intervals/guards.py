"""Operands that are not below zero wherever they matter.

The root in `Expr_if(t >= c, sqrt(t - c), 0)` is defined wherever it is used, and so is
`sqrt(1 - a**2 - b**2)` on the unit ball. No enclosure can show that on a box across the edge. But
the operand is a multiple of the condition, which exact arithmetic can see.
"""

import functools
import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from superhedge.modeling import formula as steps
from superhedge.modeling.formula import Formula, Operand

Fact = tuple[int, int]  # a sign and a step, whose product is not below zero
Form = dict[int | None, Fraction]  # a sum of multiples of steps; None stands for the number 1
Place = tuple[int, int]  # a step, and the position of one of its operands


def guarded_operands(formula: Formula, inequalities: int) -> set[Place]:
    """Its last results are so many `inequalities`. The others matter only where those are <= 0."""
    count = len(formula.results) - inequalities
    given = {(-1, k) for k in formula.results[count:] if type(k) is int}
    facts = {k: given for k in formula.results[:count] if type(k) is int}
    facts |= {k: set() for k in formula.results[count:] if type(k) is int}
    forms = functools.cache(lambda: _forms(formula))
    found = set()
    for k in reversed(range(len(formula.steps))):
        operation, operands = formula.steps[k]
        if operation is None or k not in facts:
            continue
        for position, operand in enumerate(operands):
            if type(operand) is not int:
                continue
            here = facts[k]
            is_branch = operation is np.where and position > 0
            if is_branch:
                here = here | _facts(formula, operands[0], holds=position == 1)
            is_base = operation in (np.sqrt, np.float_power) and position == 0
            if (is_branch or is_base) and any(_implies(x, operand, forms()) for x in here):
                found.add((k, position))
            facts[operand] = facts.get(operand, here) & here
    return found


def _facts(formula: Formula, condition: Operand, holds: bool) -> set[Fact]:
    if type(condition) is not int:
        return set()
    operation, operands = formula.steps[condition]
    if operation in (steps.is_negative, steps.is_not_positive):
        return {(-1 if holds else 1, operands[0])}
    if operation is operator.mul and holds:
        return _facts(formula, operands[0], True) | _facts(formula, operands[1], True)
    return set()


def _implies(fact: Fact, operand: int, forms: list[Form]) -> bool:
    """Whether the operand is a positive multiple of the fact, plus a number that is >= 0."""
    sign, step = fact
    known, wanted = forms[step], forms[operand]
    shared = next((k for k in known if k is not None and k in wanted), None)
    if shared is None:
        return False
    ratio = wanted[shared] / known[shared]
    rest = _combined([(1, wanted), (-ratio, known)])
    return ratio * sign > 0 and rest.pop(None, 0) >= 0 and not rest


def _forms(formula: Formula) -> list[Form]:
    forms: list[Form] = []

    def form_of(x: Operand) -> Form:
        return forms[x] if type(x) is int else {None: Fraction(x)}

    for k, (operation, operands) in enumerate(formula.steps):
        parts = _linear_parts(operation, operands)
        if parts is None:
            forms.append({k: Fraction(1)})
            continue
        forms.append(_combined([(factor, form_of(x)) for factor, x in parts]))
    return forms


def _linear_parts(operation: Any, operands: Any) -> list[tuple[Any, Operand]] | None:
    """Factors and operands, if the step is the sum of their products."""
    if operation is None or not all(map(math.isfinite, operands)):
        return None
    first, last = operands[0], operands[-1]
    if operation is steps.total:
        return [(1, x) for x in operands]
    if operation is operator.neg:
        return [(-1, first)]
    if operation is operator.sub:
        return [(1, first), (-1, last)]
    if operation is operator.mul and type(first) is float:
        return [(Fraction(first), last)]
    if operation is operator.mul and type(last) is float:
        return [(Fraction(last), first)]
    if operation is np.divide and type(last) is float and last:
        return [(1 / Fraction(last), first)]
    return None


def _combined(parts: Sequence[tuple[Any, Form]]) -> Form:
    found: Form = {}
    for factor, form in parts:
        for k, x in form.items():
            found[k] = found.get(k, 0) + factor * x
    return {k: x for k, x in found.items() if x}
