"""Deals that differ only in size need one price, and one solve."""

from collections.abc import Sequence

from superhedge.contracts.book import Deal
from superhedge.contracts.deal import Option


def alike(deals: Sequence[Deal], by_sign: bool = False) -> list[list[int]]:
    """The places of the deals, in groups. `by_sign` keeps those sold apart from those bought."""
    groups: dict[tuple[str, bool], list[int]] = {}
    for place, deal in enumerate(deals):
        terms = repr([getattr(deal, name) for name in Option.model_fields])
        groups.setdefault((terms, by_sign and deal.quantity > 0), []).append(place)
    return list(groups.values())
