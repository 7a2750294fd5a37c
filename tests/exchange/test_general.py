"""The interface without finance, on known answers."""

import numpy as np
import pages
import pytest

from superhedge import InputError, minimise_eigenvalue, solve_semi_infinite


@pytest.mark.parametrize(
    ("n", "choices"), [(2, {}), (5, {"master": "lmi"}), (8, {"violation": "nlp"})]
)
def test_chebyshev(n, choices):
    def rows(q):
        powers = q[0] ** np.arange(n)
        return [[*powers, 1], [*-powers, 1]], [q[0] ** n, -(q[0] ** n)]

    best = solve_semi_infinite([0] * n + [1], rows, [(-1, 1)], bounds=(-10, 10), **choices)
    assert (best.status, best.objective) == ("optimal", pytest.approx(2.0 ** (1 - n), abs=2e-7))
    monic = np.polynomial.chebyshev.cheb2poly([0] * n + [2.0 ** (1 - n)])
    assert best.x[:n] == pytest.approx(-monic[:n], abs=1e-4)
    extrema = np.cos(np.pi * np.arange(n + 1) / n)
    assert abs(best.binding.q0.to_numpy()[:, None] - extrema).min(axis=0).max() < 5e-3


def tangent(q):
    """The planes that touch the unit sphere."""
    return -np.array([np.cos(q[0]) * np.cos(q[1]), np.sin(q[0]) * np.cos(q[1]), np.sin(q[1])]), -1


@pytest.mark.parametrize("error", [0.25, 0.25 * np.eye(3), lambda q: 0.25 * np.eye(3)])
def test_errors_of_a_quarter_shrink_the_ball_to_four_fifths(error):
    box = [(0, 1.5), (0, 1.5)]
    best = solve_semi_infinite([-1, -2, -2], tangent, box, bounds=(0, 5), error=error, points=12)
    assert (best.status, best.objective) == ("optimal", pytest.approx(-3 * 0.8, abs=1e-6))


def test_infeasible_and_limit_are_told_apart():
    box = [(0, 1.5), (0, 1.5)]
    assert (
        solve_semi_infinite([1, 1, 1], tangent, box, bounds=(1, 2), points=5).status == "infeasible"
    )
    stopped = solve_semi_infinite([-1] * 3, tangent, box, bounds=(0, 5), points=5, max_iterations=1)
    assert (stopped.status, stopped.worst_slack < -1e-3) == ("iteration_limit", True)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_least_eigenvalue_of_a_rotated_spectrum(rank):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def matrix(q):
        shallow, deep = (q[0] + 1) ** 2 - 1, 9 * (q[0] - 0.7) ** 2 + (q[1] - 0.3) ** 2 - 2
        return turn @ np.diag([shallow, deep, 3, np.cos(q[1])]) @ turn.T

    least = minimise_eigenvalue(matrix, [(-2, 2), (0, 1)], rank=rank, points=15)
    assert (least.value, *least.q) == pytest.approx((-2, 0.7, 0.3), abs=1e-5)
    assert least.pi == pytest.approx(np.outer(turn[:, 1], turn[:, 1]), abs=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: minimise_eigenvalue(lambda q: [[0, 1], [2, 0]], [(0, 1)]), "symmetric"),
        (lambda: minimise_eigenvalue(lambda q: np.eye(2), [(1, 0)]), "low <= high"),
        (
            lambda: solve_semi_infinite([1, 1], lambda q: ([1], 0), [(0, 1)], bounds=(0, 1)),
            "2 coef",
        ),
        (
            lambda: solve_semi_infinite([1], lambda q: ([np.nan], 0), [(0, 1)], bounds=(0, 1)),
            "finite",
        ),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_the_page_runs(cli):
    assert pages.run_page("general.md", cli) == []  # its Python asserts the answers


@pytest.mark.parametrize(
    ("constraint", "error", "words"),
    [
        (lambda q: ([1], 1 + q[0]), None, "the bounds of x[0] bind"),
        (lambda q: ([[1], [-1]], [0.5, 0]), None, "short by 0.25, and wider bounds would not help"),
        (lambda q: ([1], 0.5), 0.9, "with `error`"),
    ],
)
def test_an_infeasible_problem_has_a_reason(constraint, error, words):
    found = solve_semi_infinite([1], constraint, [(0, 1)], bounds=(-1, 1), error=error, points=5)
    assert found.status == "infeasible"
    assert words in found.message
