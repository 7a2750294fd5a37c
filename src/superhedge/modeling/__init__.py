"""What Pyomo lacks: a conic block, conic solver plug-ins, and a bridge to Ipopt.

Importing this package registers the plug-ins with `SolverFactory`.
"""

from superhedge.modeling import _startup, plugins  # noqa: F401
from superhedge.modeling.conic.cones import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.model_file import shipped_model

__all__ = ["ConicBlock", "PSDCone", "SecondOrderCone", "plugins", "shipped_model"]
