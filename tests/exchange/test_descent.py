"""Newton's descent reaches minima known in closed form, on faces and on curved boundaries."""

import dataclasses

import numpy as np
import pytest
from pyomo.core import ConcreteModel, Constraint, Var

from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.region import Region
from superhedge.exchange.separation.descent import Landscape, descend
from superhedge.exchange.settings import THOROUGH


def ends(steps, domain, value, slope, region=None):
    """Where each of 20 random seeds ends, descending alone."""

    def slopes(box, unit):
        points, stretch = domain.warp(box, unit)
        return slope(points) * stretch

    land = Landscape(lambda box, unit: value(domain.points(box, unit)), slopes, region)
    starts = np.random.default_rng(0).random((20, 1, len(domain.names)))
    settings = dataclasses.replace(THOROUGH, newton_steps=steps)
    return [descend(domain, land, np.zeros(1, int), x, 1e-12, settings).value[0] for x in starts]


@pytest.mark.parametrize("floor", [0.0, 0.3])
def test_a_ball_that_the_spacing_makes_concave(floor):
    """A linear function on a ball; with a floor under y, on the circle where the two meet."""
    axes = [Axis(0, 1, 9, dense=True, stretch=7), Axis(floor, 1), Axis(0, 1)]
    domain, model = Domain("xyz", [axes]), ConcreteModel()
    model.point = Var(range(3))
    model.ball = Constraint(expr=sum((x - 0.5) ** 2 for x in model.point.values()) <= 0.25)
    region, tilt = Region(domain, [model.ball], list(model.point.values())), np.array([2, 2, 1])
    least = -0.4 - (5 * (0.25 - 0.2**2)) ** 0.5 if floor else -1.5
    found = ends(15, domain, lambda x: (x - 0.5) @ tilt - 1, lambda x: 0 * x + tilt, region)
    assert found == pytest.approx([least - 1] * 20, abs=1e-7)


def test_a_narrow_valley_that_runs_into_a_face():
    """1000 (x - 2y + 0.3)^2 - y is least at x = 1, y = 0.65 + 1/8000."""
    domain, across = Domain("xy", [[Axis(0, 1, 9, dense=True)] * 2]), np.array([1, -2])
    found = ends(
        8,
        domain,
        lambda x: 1000 * (x @ across + 0.3) ** 2 - x[:, 1] - 1,
        lambda x: 2000 * np.outer(x @ across + 0.3, across) - [0, 1],
    )
    assert found == pytest.approx([-1.65 - 1 / 16000] * 20, abs=1e-9)
