"""Conic solvers as Pyomo plug-ins. Each imports its solver only when it is used."""

from superhedge.modeling.plugins.clarabel import Clarabel
from superhedge.modeling.plugins.mosek import Mosek
from superhedge.modeling.plugins.scs import SCS

__all__ = ["SCS", "Clarabel", "Mosek"]
