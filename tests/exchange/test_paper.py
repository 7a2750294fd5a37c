"""Section 4 of Leibfritz and Maruhn, on the model files that really run."""

import numpy as np
import pytest
import samples
from pyomo.core import value

import superhedge
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.violation import Violation
from superhedge.modeling.model_file import ModelFile
from superhedge.solving.solver import Solver

ERROR = {"absolute": 0.05, "relative": 0.02}


def solver_for(**solve):
    return Solver(superhedge.load_case(samples.small(model_error=ERROR, solve=solve)))


def matrix_of_the_lmi(solver, point, weights):
    """(4.1), as the master hands it to the solver."""
    instance = solver.master.data.instance(Cuts(point[None], solver.cuts.finite))
    instance.weight.set_values(dict(enumerate(weights)), skip_validation=True)
    instance.surplus[0].value = 0.0
    instance.surplus[0].value = value(instance.at_hit[0].body - instance.at_hit[0].upper) / 100
    cone = instance.lmi[0].cone
    matrix = np.zeros((cone.size, cone.size))
    for (i, j), entry in cone.lower.items():
        matrix[i, j] = matrix[j, i] = value(entry)
    return matrix


def surplus_and_exposure(solver, point, weights):
    prices = solver.search.problem.terms(point[None]).a[0]
    return prices @ weights, (0.05 + 0.02 * prices) * weights


def draws(solver, count):
    random = np.random.default_rng(3)
    return [(point, random.normal(size=5)) for point in solver.search.scan().sample(count)]


def test_lemma_4_1_the_lmi_holds_exactly_when_the_cone_does():
    solver, seen = solver_for(master="lmi"), set()
    for point, weights in draws(solver, 10):
        surplus, exposure = surplus_and_exposure(solver, point, weights)
        matrix = matrix_of_the_lmi(solver, point, weights)
        assert matrix.shape == (6, 6)
        holds = surplus >= np.linalg.norm(exposure)
        assert (np.linalg.eigvalsh(matrix)[0] >= 0) == holds
        seen.add(holds)
    assert seen == {True, False}


def test_lemmas_4_2_and_4_3_the_spectrum_of_the_arrow_matrix():
    solver = solver_for(master="lmi")
    for point, weights in draws(solver, 3):
        surplus, exposure = surplus_and_exposure(solver, point, weights)
        length, matrix = np.linalg.norm(exposure), matrix_of_the_lmi(solver, point, weights)
        spectrum = np.linalg.eigvalsh(matrix)
        assert spectrum == pytest.approx([surplus - length, *[surplus] * 4, surplus + length])
        vector = np.append(exposure / length, 1)
        assert matrix @ vector == pytest.approx(spectrum[0] * vector)
        assert solver.search.problem.slack(point[None], weights) == pytest.approx(spectrum[0])


@pytest.mark.parametrize("rank", [1, 2, 6])
def test_corollary_4_5_the_nsdp_has_the_minimum_of_the_nlp(rank):
    solver = solver_for(rank=rank)
    problem, nsdp = solver.search.problem, solver.search.violation
    assert len(nsdp.bridge.others) == 6 * rank
    nlp = Violation(problem, ModelFile(solver_for(violation="nlp").case.violation), 1)
    weights = np.array([1.0, -4.0, 3.0, 0.5, -0.2])
    best = nlp.descend(slack := Slack(problem, weights), 1, np.full(7, 0.5), 60)
    nsdp.load(slack)
    assert best.converged
    # Z starts at random here, so Ipopt has to find the eigenvector itself.
    factor = np.random.default_rng(0).normal(size=6 * rank)
    start = np.append(best.unknowns, factor / np.linalg.norm(factor))
    free = problem.domain.free[1] * 1.0
    options = {"tol": 1e-9, "mu_init": 1e-6, "bound_push": 1e-6}
    found = nsdp.bridge.solve(start, 0 * free, free, lambda u: problem.domain.warp(1, u), options)
    assert found.converged
    point = problem.domain.points(1, found.unknowns[None, :7])
    assert found.objective == pytest.approx(problem.slack(point, weights)[0], abs=1e-6)
    assert found.objective == pytest.approx(best.objective, abs=1e-5)


@pytest.mark.parametrize("kind", ["up-and-out call", "up-and-in put"])
@pytest.mark.parametrize("function", [False, True])
def test_the_grey_box_has_the_derivatives_of_its_outputs(kind, function):
    def error(t, p, options):
        return np.outer(options.strike / 100, [t * p["v"], p["rho"] ** 2 + p["spot"] / 1e3])

    wide = {"kappa": [1, 3], "theta": [0.02, 0.06], "sigma": [0.2, 0.6], "gap": 0.05}
    case = samples.small(option={"type": kind}, uncertainty=wide, hedge={"cash": True})
    case["model_error"] = {"function": error} if function else ERROR
    violation = Solver(superhedge.load_case(case)).search.violation
    weights = np.array([1.0, -4.0, 3.0, 0.5, -0.2, 7.0])
    violation.load(Slack(violation.problem, weights))
    point = np.array([[0.3, 122, 0.05, 2.1, 0.03, 0.5, -0.45]])
    slopes, problem = violation.bridge.grey(point)[1][0], violation.problem
    for j, step in enumerate(np.eye(7) * 1e-5):
        ahead, behind = (violation.bridge.grey(point + s * step)[0][0] for s in (1, -1))
        assert slopes[:, j] == pytest.approx((ahead - behind) / 2e-5, rel=1e-5, abs=1e-6)
        ahead, behind = (problem.slack(point + s * step, weights)[0] for s in (1, -1))
        slope = problem.slack_and_slopes(point, weights)[1][0, j]
        assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-5, abs=1e-6)


def test_the_warp_has_its_derivative_and_inverse():
    domain = solver_for().search.domain
    unit = np.random.default_rng(0).uniform(0.05, 0.95, (20, 7))
    points, slopes = domain.warp(0, unit)
    moved = (domain.points(0, unit + 1e-6) - domain.points(0, unit - 1e-6)) / 2e-6
    assert slopes == pytest.approx(moved, rel=1e-5, abs=1e-9)
    assert domain.unit(0, points) == pytest.approx(unit * domain.free[0])
