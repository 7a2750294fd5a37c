"""Conic solvers as Pyomo plug-ins."""

from superhedge.modeling.plugins.clarabel import Clarabel

__all__ = ["Clarabel"]
