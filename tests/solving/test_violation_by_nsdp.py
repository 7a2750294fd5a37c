"""(CV-NSDP) solved by `nsdp` on the matrix Pi, against Ipopt on its factor."""

import pytest
import samples

import superhedge
from superhedge.errors import InputError

SMALL = samples.ROOT / "data" / "small.toml"


def short_of_a_hedge(violation):
    case = superhedge.load_case(SMALL, {"solve.violation": violation})
    weights = superhedge.solve(case).hedge["weight"].to_numpy()
    return superhedge.ViolationProblem(case, 0.9 * weights)


@pytest.mark.slow
@pytest.mark.parametrize("violation", ["nsdp", "nlp"])
def test_both_solvers_find_the_same_worst_slack(violation):
    problem = short_of_a_hedge(violation)
    starts = problem.random_starts(2)
    before = [problem.solve(start) for start in starts]
    ends = [problem.solve(start, solver="nsdp") for start in starts]
    worst = min(ends, key=lambda end: end["slack"])
    assert all(end["converged"] for end in ends) and worst.keys() == before[0].keys()
    assert 0 > worst["slack"] == pytest.approx(min(end["slack"] for end in before), abs=1e-6)
    assert [problem.solve(start) for start in starts] == before  # The model is as it was.
    with pytest.raises(InputError, match="ipopt or nsdp"):
        problem.solve(starts[0], solver="scs")
