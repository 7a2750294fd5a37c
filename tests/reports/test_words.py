"""What is printed must not mislead someone who reads only that line."""

import html
import re
from dataclasses import replace

import pytest
import samples

import superhedge
from superhedge.exchange.check.certificate import CERTIFIED
from superhedge.reports.findings import gather
from superhedge.reports.page import render
from superhedge.reports.writing.text import bound_lines, direction, payment


def test_money_that_comes_in_is_received():
    assert payment(-886_214, 10_000) == "886,214.00 (88.6214 per option) received"
    assert payment(886_214, 10_000) == "886,214.00 (88.6214 per option)"
    assert [direction(x) for x in (-1, -1e-9, 0, 1)] == ["received", "paid", "paid", "paid"]


def test_a_certified_bound_beyond_the_tolerance_says_why():
    def line(bound, certified, tolerance):
        return dict(bound_lines(bound, certified, str, tolerance))["Slack bound"]

    assert line(-0.5, True, 1.0) == "-0.5; certified"
    assert line(-1.5, True, 1.0).endswith(f"twice the tolerance ({-CERTIFIED})")
    assert line(-1.5, True, None).endswith("twice the tolerance")
    assert line(-2.5, False, 1.0) == "-2.5; NOT certified"


def test_verify_does_not_call_a_failing_hedge_certified(cli, tmp_path):
    rows = "type,maturity,strike,weight,held_to\ncall,1,100,1,maturity\ncash,1,,-1.5e-4,maturity\n"
    (tmp_path / "hedge.csv").write_text(rows)
    ran = cli("verify", samples.written(tmp_path, samples.small()), "hedge.csv", "--certify")
    assert ran.code == 1
    assert "FAILS" in ran.out
    assert "certified" not in ran.out


@pytest.mark.parametrize(("bound", "explained"), [(-0.5e-4, False), (-1.9e-4, True)])
def test_the_report_of_a_solve(bound, explained):
    result = superhedge.solve(samples.small(), certify=True)
    page = render(gather(replace(result, slack_bound=bound), None, 200, 0), {})
    text = html.unescape(re.sub("<[^>]*>", " ", page))
    assert "is certified" in text
    assert ("twice the tolerance (-0.000200)" in text) == explained
    gross = result.hedge.query("type != 'cash'")["weight"].abs().sum()
    assert re.search(rf"Gross position\s+{gross:.3g}\s", text)
    assert "the legs have no quotes" in text
