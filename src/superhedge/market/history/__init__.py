"""Quotes of many days: a dated table, a folder of chains, or volatility surfaces."""

from superhedge.market.history.base import Finding, History
from superhedge.market.history.reader import read_history
from superhedge.market.history.smiles import HalfSpread

__all__ = ["Finding", "HalfSpread", "History", "read_history"]
