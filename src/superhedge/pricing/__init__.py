"""Heston prices and their derivatives."""

from superhedge.pricing.heston import HestonPricer, Pricer, Vanillas

__all__ = ["HestonPricer", "Pricer", "Vanillas"]
