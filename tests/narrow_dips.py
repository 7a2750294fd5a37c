"""Random semi-infinite constraints whose least slack is zero, and narrow dips to plant in them.

The parameters lie in the unit box, in the ball inside it, or in a corner cut from it. The terms of
a slack cancel at its minimum, so plain interval arithmetic cannot prove it.
"""

from dataclasses import dataclass

import numpy as np
from pyomo.environ import (
    ConcreteModel,
    Constraint,
    Expr_if,
    Objective,
    Var,
    atan,
    cos,
    exp,
    inequality,
    log,
    prod,
    sin,
    sqrt,
    tanh,
)

from superhedge.exchange.check.proof import prove
from superhedge.exchange.master.symbolic import Statement, sides_of
from superhedge.modeling import ConicBlock, InfiniteParam, PSDCone, SecondOrderCone
from superhedge.modeling.formula import Formula

TOLERANCE = 1e-7
KINDS = ("scalar", "scalar", "soc", "psd")
SETS = ("box", "box", "ball", "corner")
BOWLS = (  # each is zero at zero, and above it elsewhere
    lambda u: exp(u) - 1 - u,
    lambda u: u**2 + cos(u) - 1,
    lambda u: u**2 - log(1 + u**2) / 2,
    lambda u: u * atan(3 * u),
)


def squared(z):
    return sum(x**2 for x in z)


def tent(z):
    height = 1 - sum(abs(x) for x in z)
    return Expr_if(height >= 0, height, 0)


SHAPES = {  # of the distances from the centre in widths; each is 1 at the centre
    "gaussians": lambda z: prod(exp(-(x**2)) for x in z),
    "rational": lambda z: 1 / (1 + squared(z)) ** 2,
    "tent": tent,
    "window": lambda z: prod(Expr_if(inequality(-1, x, 1), 1, 0) for x in z),
    "plateau": lambda z: prod((tanh(x + 1) - tanh(x - 1)) / (2 * np.tanh(1)) for x in z),
    "cusp": lambda z: exp(-sqrt(squared(z))),
    "tilted": lambda z: exp(-squared([x + 0.9 * z[k - 1] for k, x in enumerate(z)])),
    "ripple": lambda z: cos(5 * sum(z)) * exp(-squared(z)),
}


@dataclass
class Planted:
    """`model.limit` holds at `model.top` = 0, but for a dip to -`depth` at `centre`."""

    model: ConcreteModel
    inequalities: list
    minimum: np.ndarray
    centre: np.ndarray
    depth: float
    traits: dict


def point_of(random, shape, count, on_edge):
    """A point of the set, and the outward normal if it is on the edge."""
    point = random.uniform(0.05, 0.95, count)
    normal = np.zeros(count)
    scale = 1 - 1e-13 if on_edge else random.uniform(0.2, 0.95)
    if shape == "ball":
        normal = (point - 0.5) / np.linalg.norm(point - 0.5)
        point = 0.5 + 0.5 * scale * normal
    elif shape == "corner":
        normal += 1
        point *= 0.9 * scale / point.sum()
    elif on_edge:
        axis = random.integers(count)
        point[axis] = random.integers(2)
        normal[axis] = 2 * point[axis] - 1
    return point, normal * on_edge


def planted(seed, with_dip):
    random = np.random.default_rng(seed)
    count = 1 + seed % 6
    shape = list(SHAPES)[seed // 6 % len(SHAPES)]
    kind, region = str(random.choice(KINDS)), str(random.choice(SETS))
    m = ConcreteModel()
    m.q, m.top = InfiniteParam(range(count), bounds=(0, 1)), Var(initialize=0)
    m.least = Objective(expr=m.top)
    q = list(m.q.values())
    sets = {"box": [], "ball": [squared([x - 0.5 for x in q]) - 0.25], "corner": [sum(q) - 0.9]}

    minimum, normal = point_of(random, region, count, random.random() < 0.5)
    away = [x - at for x, at in zip(q, minimum.tolist(), strict=True)]
    slack = -sum(x * slope for x, slope in zip(away, normal.tolist(), strict=True))
    for k in range(count):
        bowl = BOWLS[random.integers(len(BOWLS))]
        slack += random.uniform(0.3, 2) * bowl(away[k] + random.uniform(-0.6, 0.6) * away[k - 1])

    centre, _ = point_of(random, region, count, random.random() < 0.3)
    depth, width = 10 ** random.uniform(-6, 0), 10 ** random.uniform(-6, -2)
    if with_dip:
        formula = Formula([slack], {})
        height = float(formula([centre[x.index()] for x in formula.inputs])[0])
        z = [(x - at) / width for x, at in zip(q, centre.tolist(), strict=True)]
        slack -= (height + depth) * SHAPES[shape](z)
    m.limit = limit(kind, slack + m.top, q[0])
    traits = {"parameters": count, "shape": shape, "kind": kind, "set": region}
    return Planted(m, sets[region], minimum, centre, depth, traits)


def limit(kind, slack, angle):
    """A constraint or cone that has this slack."""
    c, s = cos(angle), sin(angle)
    if kind == "soc":
        return ConicBlock(expr=SecondOrderCone(slack + 1, [c, s]))
    if kind == "psd":
        return ConicBlock(expr=PSDCone([[slack + s**2, -s * c], [-s * c, slack + c**2]]))
    return Constraint(expr=slack >= 0)


def certificate(case, seconds):
    """It is told the minimum that there is without the dip, as a search would tell it."""
    m = case.model
    owner = m.limit[None]
    (side,) = sides_of(owner)
    q = list(m.q.values())
    statement = Statement(owner, "limit", *side)
    ranges, known = [(0, 1)] * len(q), case.minimum[None]
    return prove(statement, {id(m.top): 0}, q, ranges, case.inequalities, TOLERANCE, known, seconds)


def trial(seed, seconds):
    case = planted(seed, with_dip=True)
    dipped = certificate(case, seconds)
    plain = certificate(planted(seed, with_dip=False), seconds)
    return {
        "seed": seed,
        **case.traits,
        "certified": dipped.certified,
        "bound_above": dipped.bound is not None and dipped.bound > -case.depth + 1e-12,
        "found": bool(dipped.slack.min(initial=0) < -2 * TOLERANCE),
        "proved_without": plain.certified,
        "seconds": dipped.seconds,
        "seconds_without": plain.seconds,
    }
