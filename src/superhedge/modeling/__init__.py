"""What Pyomo lacks: a conic block, conic solver plug-ins, and a bridge to Ipopt.

Importing this package registers the plug-ins with `SolverFactory`.
"""

from typing import Any

from pyomo.opt import SolverFactory

from superhedge import registry
from superhedge.modeling import _startup, plugins  # noqa: F401
from superhedge.modeling.conic.cones import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.infinite import InfiniteDomain, InfiniteParam
from superhedge.modeling.model_file import shipped_model
from superhedge.modeling.solving import solve_model

__all__ = [
    "ConicBlock",
    "InfiniteDomain",
    "InfiniteParam",
    "PSDCone",
    "SecondOrderCone",
    "plugins",
    "shipped_model",
    "solve_model",
]


@SolverFactory.register("greybox_ipopt", doc="Ipopt for smooth models, with or without grey boxes")
def _greybox_ipopt(**settings: Any) -> Any:
    # Imported on first use, so that starting up does not pay for it.
    from superhedge.modeling.nlp.solver import GreyBoxIpopt

    return GreyBoxIpopt(**settings)


@SolverFactory.register("nsdp", doc="Local optima of nonlinear semidefinite programs")
def _nsdp(**settings: Any) -> Any:
    from superhedge.modeling.nsdp.solver import NonlinearSDP

    return NonlinearSDP(**settings)


for _name, (_factory, _doc) in registry.SOLVERS.items():
    SolverFactory.register(_name, doc=_doc)(_factory)
