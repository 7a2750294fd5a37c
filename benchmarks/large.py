"""A made-up book of quoted calls, with the market and the option of the 2019 SPX case."""

import numpy as np

from superhedge.files import to_csv, to_toml, write_folder
from superhedge.pricing import HestonPricer, Vanillas

HESTON = {"v": 0.0277, "kappa": 1.3475, "theta": 0.0523, "sigma": 0.7308, "rho": -0.7944}
BOX = {
    "v": [0.005, 0.16],
    "kappa": [1.078, 1.617],
    "theta": [0.042, 0.063],
    "sigma": [0.585, 0.877],
    "rho": [-0.87, -0.71],
}
MARKET = {"spot": 2849.4, "rate": 0.0264, "dividend": 0.0203}


def write_book(folder, options=500, expiries=12):
    """Quotes are Heston prices with noise inside the spread, so they allow no arbitrage."""
    maturities = np.linspace(0, 1.1, expiries + 1)[1:].round(6)
    each = options * 4 // 5 // (expiries - 1)
    last = options - each * (expiries - 1)
    maturity = np.append(np.repeat(maturities[:-1], each), [maturities[-1]] * last)
    early = np.tile(3300 + 10 * np.arange(each), expiries - 1)
    strike = np.append(early, 3300 + 25 * (np.arange(last) - last // 2 - 8))
    vanillas = Vanillas(maturity, strike, True, MARKET["rate"], MARKET["dividend"])
    price = HestonPricer().prices([[0, MARKET["spot"], *HESTON.values()]], vanillas)[0]
    half = 0.1 + 0.1 * np.sqrt(price)
    middle = price + half * np.random.default_rng(0).uniform(-0.5, 0.5, options)
    bid, ask = np.floor((middle - half).clip(0) * 20) / 20, np.ceil((middle + half) * 20) / 20
    case = {
        "option": {"type": "up-and-out call", "strike": 2850, "barrier": 3300, "maturity": 1.1},
        "market": MARKET,
        "heston": HESTON,
        "uncertainty": BOX,
        "model_error": {"absolute": 0.25},
        "hedge": {"instruments": "book.csv", "bounds": [-10, 10]},
    }
    rows = np.column_stack([maturity, strike, bid, ask]).tolist()
    table = to_csv(["maturity", "strike", "bid", "ask"], rows)
    write_folder(folder, {"book.toml": to_toml(case), "book.csv": table})
    return folder / "book.toml"
