"""Output feedback by `nsdp`, judged by the true norm of the gain that it returns."""

import runpy

import numpy as np
import pytest
import samples
from scipy import optimize

BENCHMARK = runpy.run_path(samples.ROOT / "benchmarks" / "complib.py")


@pytest.mark.slow
@pytest.mark.skipif(not BENCHMARK["COMPLIB"].exists(), reason="COMPlib is not beside the clone")
@pytest.mark.parametrize("kind", ["hinf", "h2"])
def test_every_plant_comes_within_a_hundredth_of_the_best_norm(kind):
    excess = {}
    for name, norm, plant, start, known in BENCHMARK["problems"]():
        if norm == kind and known["reached_from_start"]:
            at_start = BENCHMARK["true_norm"](plant, start, kind)
            assert at_start == pytest.approx(known["at_start"], rel=1e-4)
            excess[name] = BENCHMARK["design"](plant, start, kind).norm / known["best"] - 1
    assert len(excess) >= 10 and all(one <= 0.01 for one in excess.values()), excess


@pytest.mark.parametrize("kind", ["hinf", "h2"])
def test_no_nearby_gain_is_better_for_a_random_plant(kind):
    random = np.random.default_rng(1)
    shapes = {"A": (3, 3), "B": (3, 1), "C": (2, 3), "B1": (3, 2), "C1": (3, 3), "D12": (3, 1)}
    plant = {name: random.normal(size=shape) for name, shape in shapes.items()}
    plant |= {"D11": np.zeros((3, 2)), "D21": np.zeros((2, 2))}
    plant["A"] -= (np.linalg.eigvals(plant["A"]).real.max() + 0.5) * np.eye(3)
    end = BENCHMARK["design"](plant, np.zeros((1, 2)), kind)

    def norm(gain):
        return BENCHMARK["true_norm"](plant, gain[None], kind)

    searched = optimize.minimize(norm, [0.1, 0.1], method="Nelder-Mead")
    assert end.status == "locallyOptimal" and end.norm <= searched.fun * (1 + 1e-5)
