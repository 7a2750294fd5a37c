"""What a simulation gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from superhedge.cases.case import Case

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Simulation:
    """Money is discounted to today, and an `_error` is one standard error.

    `paths` has a row per path, with each strategy's surplus under `hedge` and `calendar`.
    `summary` has a row per strategy, and `calendar` a row per position of the calendar hedge.
    Only a call, a put or a touch whose barrier is steady and always live has a calendar hedge.
    `sold_on` says on which paths the hedge is sold at model prices: "hits", all "paths" if it holds
    options that outlive the deal, or "none" if it is held to maturity. `outside_share` is the share
    of those that lie outside the uncertainty set.
    """

    paths: "pd.DataFrame" = field(repr=False)
    summary: "pd.DataFrame" = field(repr=False)
    calendar: "pd.DataFrame" = field(repr=False)
    option_value: float
    option_value_error: float
    hit_probability: float
    hit_probability_error: float
    outside_share: float
    outside_share_error: float
    heston: dict[str, float]
    steps: int
    seed: int
    warnings: list[str]
    case: Case = field(repr=False)
    sold_on: str = "hits"


@dataclass(frozen=True, kw_only=True)
class BookSimulation(Simulation):
    """Amounts are for the whole book, which has no calendar hedge. A path is `hit` at any barrier.

    `paths` describes the first hit. It also has the number of barriers hit, `hits`, and the `least`
    surplus of any one sale or expiry. `sales` has a row per sub-portfolio, and `deals` has the mean
    of what each deal pays.
    """

    sales: "pd.DataFrame" = field(repr=False)
    deals: "pd.DataFrame" = field(repr=False)
