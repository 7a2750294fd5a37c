"""What it costs to sell an option out, and its estimate from today's quotes."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from superhedge.arrays import Array, Mask
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.exit_cost import ExitCost
from superhedge.sections import Section


class ExitSpread(Section):
    """A unit that is sold before its expiry loses `absolute` + `relative` times its price."""

    absolute: float = Field(0.0, ge=0, le=1e12)
    relative: float = Field(0.0, ge=0, lt=1)

    @classmethod
    def of_quotes(cls, listed: Instruments) -> "ExitSpread":
        """The line through today's half spreads against mid prices, by least squares."""
        from scipy.optimize import nnls

        options = listed[listed.is_option & ~np.isnan(listed.ask)]
        mid, half = (options.ask + options.bid) / 2, (options.ask - options.bid) / 2
        line = nnls(np.column_stack([np.ones(len(mid)), mid]), half)[0]
        absolute, relative = (float(f"{x:.3g}") for x in line)
        return cls(absolute=absolute, relative=min(relative, 0.999))

    def cost(self, held: Instruments, is_unhit: Callable[[Array], Mask]) -> ExitCost | None:
        """A forward is closed across its own spread, and cash across none."""
        if not (self.absolute or self.relative):
            return None
        others = np.nan_to_num(held.ask - held.bid) / 2
        absolute = np.where(held.is_option, self.absolute, others)
        return ExitCost(absolute, self.relative * held.is_option, held.maturity, is_unhit)
