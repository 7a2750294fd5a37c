"""The grid's kept prices give the slack that pricing each of its points gives."""

import numpy as np
import pytest
import samples

import superhedge
from superhedge.exchange.problem.slack import Slack
from superhedge.solving.solver import Solver


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"uncertainty": {"ellipsoid": {"radii": {"v": 0.03, "sigma": 0.1, "rho": 0.1}}}},
        {"uncertainty": {"gap": 0.05, "v": [0, 1]}},
        {"option": {"type": "up-and-in call"}, "model_error": {"relative": 0.02}},
        {"uncertainty": {"inequalities": [{"t": -0.1, "v": 1, "max": 0.05}]}},
    ],
)
def test_the_grid_has_the_true_slack(tables):
    search = Solver(superhedge.load_case(samples.small(**tables))).search
    for box in search.scan().boxes:
        points = box.grid.points(np.arange(len(box)))
        for weights in ([1, 0, -2, 0, 0.5], np.cos(np.arange(5))):
            slack = Slack(search.problem, np.array(weights))
            assert box.values(slack) == pytest.approx(slack(points), abs=1e-9)
