"""A sweep that release aa90c0e wrote."""

import shutil

import pandas as pd
import pytest
import samples

import superhedge


def test_it_opens_whole_and_is_not_solved_again(tmp_path):
    folder = shutil.copytree(samples.ROOT / "tests/data/experiment-format-1", tmp_path / "old")
    costs = pd.read_csv(folder / "out/table.csv")["cost"].tolist()
    again = superhedge.run(folder / "sweep.toml", out=folder / "out")
    assert again.kept == 2 and again.table["cost"].tolist() == pytest.approx(costs, abs=1e-12)
    for path in (folder / "out/cases").iterdir():
        run = superhedge.load_run(path)
        assert run.status == "optimal" and run.slack_bound is None
        assert superhedge.solve(path / "case.toml").cost == pytest.approx(run.cost, abs=2e-4)
