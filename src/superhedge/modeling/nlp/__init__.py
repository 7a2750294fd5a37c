"""Ipopt on Pyomo models with grey boxes."""
