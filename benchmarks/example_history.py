"""Write data/example-history.csv: made-up daily surfaces along one seeded Heston path."""

from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.market import black
from superhedge.pricing.heston import HestonPricer, Vanillas

SEED = 5
SHARES = np.arange(80, 121, 5) / 100
TENORS = (30, 61, 91, 182)  # days
RATE, DIVIDEND = 0.03, 0.01
KAPPA, THETA, SIGMA, RHO = 2.0, 0.04, 0.45, -0.65


def main() -> None:
    random = np.random.default_rng(SEED)
    spot, v, step = 100.0, 0.035, 1 / 260
    lines = ["date,spot,expiry,rate,dividend_yield," + ",".join(f"{x:.2f}" for x in SHARES)]
    for day in pd.bdate_range("2025-01-06", "2025-12-19"):
        # The market's parameters drift, so no day's fit is right on a later one.
        drift = np.sin(day.day_of_year / 40)
        point = np.array([[0, 1, v, KAPPA, THETA, SIGMA + 0.05 * drift, RHO + 0.04 * drift]])
        for days in TENORS:
            years = np.full(len(SHARES), days / 365)
            forward = np.exp((RATE - DIVIDEND) * years)
            options = Vanillas(years, SHARES, forward <= SHARES, RATE, DIVIDEND)
            prices = HestonPricer().prices(point, options)[0] * np.exp(RATE * years) / forward
            smile = black.implied(SHARES / forward, prices) / np.sqrt(years)
            terms = f"{day.date()},{spot:.2f},{(day + pd.Timedelta(days=days)).date()}"
            lines.append(f"{terms},{RATE},{DIVIDEND}," + ",".join(f"{x:.4f}" for x in smile))
        own, other = random.standard_normal(2) * np.sqrt(v * step)
        spot *= np.exp((0.07 - v / 2) * step + own)
        v += KAPPA * (THETA - v) * step + SIGMA * (RHO * own + np.sqrt(1 - RHO**2) * other)
        v = max(v, 0.008)
    path = Path(__file__).parents[1] / "data" / "example-history.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
