"""A pricer with a parameter of its own. data/uncertain-volatility.toml uses it."""

import numpy as np
from scipy.special import ndtr


class BlackScholes:
    parameters = {"volatility": (0, 5)}  # noqa: RUF012
    dense = "volatility"

    def prices(self, scenarios, options):
        t, spot, volatility = scenarios.T[:, :, None]
        years, sign = options.maturity - t, np.where(options.is_call, 1, -1)
        share = spot * np.exp(-options.dividend * years)
        bond = options.strike * np.exp(-options.rate * years)
        deviation = np.maximum(volatility * np.sqrt(years), 1e-100)  # at expiry, the payoff
        d = np.log(share / bond) / deviation + deviation / 2
        return sign * (share * ndtr(sign * d) - bond * ndtr(sign * (d - deviation)))


pricer = BlackScholes()
