"""The grid's short cuts give the slack that pricing each of its points gives."""

import dataclasses

import numpy as np
import pytest
import samples

import superhedge
from superhedge.exchange.search.scan import Scan
from superhedge.pricing.heston import HestonPricer
from superhedge.solving.solver import Solver

BALL = {"ellipsoid": {"radii": {"v": 0.03, "sigma": 0.1, "rho": 0.1}}}
SPIKE = [[0.3, 0.03], [0.305, 0.05], [0.31, 0.03], [1.0, 0.03]]


class Bumpy(HestonPricer):
    """Wrong by a whole unit for a few days, between any two of the Chebyshev times."""

    def prices(self, scenarios, options):
        return super().prices(scenarios, options) + (abs(scenarios[:, :1] - 0.31) < 0.035)


def error_and_share(problem, region=None):
    """Of the first box: the largest error as a share of spot, and the share of prices taken."""
    weights, taken = np.cos(np.arange(problem.size)), []

    def rows(points, columns, derive):
        taken.append(len(points) * len(columns))
        return problem.rows(points, columns, derive)

    box = Scan(problem, 1, region).boxes[0]
    found = box.slack(dataclasses.replace(problem, rows=rows), weights)
    error = abs(found - problem.slack(box.grid.points(), weights)).max() / problem.scale
    return error, sum(taken) / (len(box) * problem.size)


@pytest.mark.parametrize(
    ("tables", "cheaper"),
    [
        ({}, True),
        ({"uncertainty": BALL}, True),
        ({"uncertainty": {"gap": 0.05, "v": [0, 1]}}, True),
        ({"option": {"type": "up-and-in call"}}, True),
        ({"uncertainty": {"inequalities": [{"t": -0.1, "v": 1, "max": 0.05}]}}, False),
        ({"market": {"rate": SPIKE}}, False),
    ],
)
def test_the_grid_has_the_true_slack(tables, cheaper):
    search = Solver(superhedge.load_case(samples.small(**tables))).search
    error, share = error_and_share(search.problem, search.region)
    assert error < 1e-8 and (share < 1) == cheaper


def test_time_value_that_lives_only_hours_before_expiry_is_not_missed():
    still = {"v": 0.0, "theta": 1e-6, "sigma": 0.0}
    case = samples.small(heston=still, uncertainty={"v": [0, 1e-6]}, market={"rate": 0.1})
    assert error_and_share(superhedge.load_case(case).setting().problem())[0] < 1e-8


def test_another_pricer_is_asked_at_every_point():
    setting = dataclasses.replace(superhedge.load_case(samples.small()).setting(), pricer=Bumpy())
    assert error_and_share(setting.problem()) == pytest.approx((0, 1), abs=1e-12)


def test_a_real_chain():
    problem = superhedge.load_case(samples.path("spx-full-chain")).setting().problem()
    error, share = error_and_share(problem)
    assert error < 1e-8 and share < 0.4


@pytest.mark.parametrize("cut", [{}, BALL, {"inequalities": [{"t": -0.1, "v": 1, "max": 0.05}]}])
def test_chosen_rows_of_the_grid_are_those_of_the_whole(cut):
    for box in Solver(superhedge.load_case(samples.small(uncertainty=cut))).search.scan.boxes:
        rows = np.arange(len(box))[::-7]
        assert np.array_equal(box.grid.points(rows), box.grid.points()[rows])
