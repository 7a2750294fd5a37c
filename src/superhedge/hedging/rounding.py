"""Weights as whole contracts."""

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.setting import Setting


def whole_contracts(setting: Setting, contracts: Array) -> Array:
    """Round each option up or down. Cash is left as it is.

    Running totals over the strikes of an expiry are what is rounded, so that the payoff's slope is
    nowhere off by more than half a contract, and errors cannot pile up.
    """
    held, option, side = setting.instruments, setting.option, setting.side
    rounded = contracts.copy()
    for kind, maturity in set(zip(held.type, held.maturity, strict=True)):
        rows = np.flatnonzero((held.type == kind) & (held.maturity == maturity) & (contracts != 0))
        if kind == "cash" or not len(rows):
            continue
        rows = rows[np.argsort(held.strike[rows] * (1 if kind == "call" else -1))]
        exact = np.cumsum(contracts[rows])
        totals = np.round(exact)
        if option.direction < 0 and (kind, maturity) == ("call", option.maturity):
            # No cash covers a slope that is wrong at infinity, so this rounds to the safe side.
            totals = side * np.ceil(side * exact - 1e-9 * abs(exact).max())
        rounded[rows] = np.diff(totals, prepend=0) + 0.0
    return rounded
