"""Quotes of many days: a dated table, a folder of chains, or volatility surfaces."""

from superhedge.market.history.days import History
from superhedge.market.history.reading import read_history
from superhedge.market.history.smiles import HalfSpread

__all__ = ["HalfSpread", "History", "read_history"]
