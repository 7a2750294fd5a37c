"""What an edited master asks of a portfolio, whichever way that portfolio was found."""

from dataclasses import replace

import numpy as np

from superhedge.analysis import verification
from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.analysis.portfolio import Portfolio
from superhedge.cases.case import Case
from superhedge.exchange.master.limits import allows
from superhedge.exchange.master.master import Master
from superhedge.modeling.model_file import ModelFile


def why_forbidden(case: Case, portfolio: Portfolio | BookPortfolio) -> str:
    """Empty if it is not. The check of a hedge that is sold at a hit covers the scenarios."""
    if case.has_shipped("master"):
        return ""
    setting = portfolio.setting if isinstance(portfolio, BookPortfolio) else case.setting()
    name, problem = case.master.path.name, setting.problem()
    weights = portfolio.weights[: problem.size]
    # The case's own bounds are the caller's matter: a given portfolio may lie outside them.
    lower, upper = np.minimum(problem.lower, weights), np.maximum(problem.upper, weights)
    problem = replace(problem, lower=lower, upper=upper)
    master = Master(problem, ModelFile(case.master), case.profile, case.tables.solve.tolerance)
    if not allows(master, weights):
        return f"breaks a constraint of {name} on the weights"
    if isinstance(portfolio, BookPortfolio) or not portfolio.to_maturity or master.is_standard:
        return ""
    at_hits = verification.check(case, replace(portfolio, to_maturity=False), 1, 0, certify=False)
    return why_short(case, at_hits)


def why_short(case: Case, check: verification.Verification) -> str:
    """Empty unless a constraint of the master's own fails, which cash is not known to mend."""
    minima = check.minima.to_dict("records")
    for row in minima:
        if isinstance(row.get("constraint"), str) and row["slack"] < -check.tolerance:
            name = case.master.path.name
            return f"falls {-row['slack']:.3g} short of `{row['constraint']}` in {name}"
    return ""
