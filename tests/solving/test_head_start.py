"""Whatever the head start fails to price is priced by the search."""

import threading
import types
from pathlib import Path

import numpy as np
import pytest

from superhedge.cases.case import load_case
from superhedge.exchange.search.box_scan import BoxScan
from superhedge.exchange.search.scan import Scan
from superhedge.solving import head_start


def refuse(*_):
    raise RuntimeError("not now")


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("broken", [(threading.Thread, "start"), (BoxScan, "evaluate")])
def test_a_failed_head_start_leaves_a_usable_scan(monkeypatch, broken):
    case = load_case(Path(__file__).parents[2] / "data" / "small.toml")
    with monkeypatch.context() as patch:
        patch.setenv("SUPERHEDGE_THREADS", "2")
        patch.setattr(head_start, "sys", types.SimpleNamespace(modules={}))  # as before Pyomo
        patch.setattr(*broken, refuse)
        scan = head_start.head_start(case)
    problem = case.setting().problem()
    plain = Scan(problem, case.tables.solve.density, None)
    weights = np.ones(1 + max(map(max, problem.support)))
    found, expected = (one.boxes[0].slack(problem, weights) for one in (scan, plain))
    assert np.array_equal(found, expected)
