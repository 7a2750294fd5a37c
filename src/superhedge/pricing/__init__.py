"""Heston's and Bates's prices, and their derivatives."""

from superhedge.pricing.bates import BatesPricer
from superhedge.pricing.heston import HestonPricer, Pricer, Vanillas

__all__ = ["BatesPricer", "HestonPricer", "Pricer", "Vanillas"]
