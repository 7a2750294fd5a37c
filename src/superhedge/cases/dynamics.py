"""Which parameters a case has: Heston's, Bates's, or those of its own pricer."""

import math
import re
from typing import Any, TypeGuard

from superhedge.cases.origin import Origin
from superhedge.hedging.state import Limits, check_parameter
from superhedge.pricing.dynamics import JUMPS, LIMITS

BUILT_IN: dict[str | None, Limits] = {None: LIMITS, "heston": LIMITS, "bates": LIMITS | JUMPS}
# Keys that stand beside a parameter, in [uncertainty] or in a run's tables.
TAKEN = re.compile(
    r"t|spot|gap|ellipsoid|inequalities|scenarios|others|min|max|event|cuts|constraint|multiplier"
    r"|iteration|cost|search|variables|rows|reduced|missed|ex_date.*|.*(slack|seconds|iterations)"
)


def is_built_in(pricer: object) -> TypeGuard[str | None]:
    return isinstance(pricer, str | None) and pricer in BUILT_IN


def limits_of(pricer: object, dynamics: dict[str, Any] | None) -> Limits:
    """A user's pricer is not run here, so its parameters are those that [dynamics] names."""
    if is_built_in(pricer):
        return BUILT_IN[pricer]
    return dict.fromkeys(dynamics, (-math.inf, math.inf)) if dynamics else LIMITS


def arrange(data: dict[str, Any], origin: Origin) -> Limits:
    """Put Heston's parameters in [heston], and others' ranges in `uncertainty.others`."""
    solve, given = data.get("solve"), data.get("dynamics", {})
    pricer = solve.get("pricer") if isinstance(solve, dict) else None
    if not isinstance(given, dict) or not isinstance(data.get("heston", {}), dict):
        raise origin.error("heston" if isinstance(given, dict) else "dynamics", "must be a table")
    if isinstance(pricer, str) and not (is_built_in(pricer) or pricer.endswith(".py")):
        cause = f'must be "heston" or "bates", or name a Python file (.py), not {pricer!r}'
        raise origin.error("solve.pricer", cause)
    stated = data.get("heston", {})
    limits = limits_of(pricer, given and stated | given)
    if limits.keys() == LIMITS.keys():
        limits = LIMITS
    for name, number in given.items():
        _check(origin, f"dynamics.{name}", [number], limits)
        if stated.get(name, number) != number:
            raise origin.error(f"dynamics.{name}", f"differs from heston.{name}; remove one")
    if given and limits in BUILT_IN.values():
        data["heston"] = stated | {name: given.pop(name) for name in LIMITS if name in given}
    elif given:
        given |= data.pop("heston", {})
    others = [name for name in limits if "heston" not in data or name not in LIMITS]
    for name in (x for x in others if x not in given and limits is not LIMITS):
        raise origin.error(f"dynamics.{name}", "is missing")
    if "heston" not in data and not given:
        raise origin.error("heston", "is missing")
    if isinstance(ranges := data.get("uncertainty"), dict):
        if "others" in ranges:
            raise origin.error("uncertainty.others", "unknown key")
        for name in (x for x in ranges if x in LIMITS or x in limits):
            ends = ranges[name]
            if name not in limits or name in others:
                _check(
                    origin, f"uncertainty.{name}", ends if isinstance(ends, list) else [], limits
                )
                if not isinstance(ends, list) or len(ends) != 2 or ends[0] > ends[1]:
                    raise origin.error(f"uncertainty.{name}", f"must be [low, high], not {ends}")
        ranges["others"] = {name: ranges.pop(name) for name in others if name in ranges}
    return limits


def _check(origin: Origin, key: str, numbers: list[Any], limits: Limits) -> None:
    if (name := key.partition(".")[2]) not in limits:
        hint = '; for jumps, set solve.pricer = "bates"' * (name in JUMPS)
        raise origin.error(key, f"unknown key; the parameters are {', '.join(limits)}{hint}")
    if TAKEN.fullmatch(name) or not name.isidentifier():
        raise origin.error(key, "a parameter cannot have this name; choose another")
    try:
        for number in numbers:
            if type(number) not in (int, float) or not math.isfinite(number):
                raise ValueError(f"must be a number, not {number!r:.60}")
            check_parameter(name, number, limits)
    except ValueError as fault:
        raise origin.error(key, str(fault)) from None
