"""Heston prices from QuantLib, for `solve.pricer`. It needs: pip install QuantLib

It has no `derivatives`, so they are taken by differences. QuantLib's integral fails for |rho| near
1, which stops the solve, and returns garbage at tiny total variance, which `call` works around.
"""

import math

import numpy as np
import QuantLib as ql

TINY = 1e-7  # total variance


class QuantLibPricer:
    def __init__(self):
        today = ql.Settings.instance().evaluationDate
        self.expiry = ql.EuropeanExercise(today + 365)
        flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
        unit = ql.QuoteHandle(ql.SimpleQuote(1.0))
        self.model = ql.HestonModel(ql.HestonProcess(flat, flat, unit, 0.1, 1, 0.1, 0.1, 0))
        self.engine = ql.AnalyticHestonEngine(
            self.model, ql.AnalyticHestonEngine.AngledContour, ql.FourierIntegration.expSinh(1e-12)
        )

    def prices(self, scenarios, options):
        terms = list(zip(options.maturity, options.strike, options.is_call, strict=True))
        prices = np.empty((len(scenarios), len(terms)))
        for row, (t, spot, *heston) in enumerate(scenarios.tolist()):
            for column, (maturity, strike, is_call) in enumerate(terms):
                tau = float(maturity - t)
                share = spot * math.exp(-options.dividend * tau)
                bond = float(strike) * math.exp(-options.rate * tau)
                call = share * self.call(bond / share, tau, *heston)
                prices[row, column] = call if is_call else call - share + bond
        return prices

    def call(self, strike, tau, v, kappa, theta, sigma, rho):
        """On a forward of 1. QuantLib counts whole days, so tau scales the parameters instead."""
        memory = -math.expm1(-kappa * tau) / kappa if kappa else tau
        variance = max(v * memory + theta * (tau - memory), 0.0)
        # A strike 20 deviations away has no time value, unless sigma fattens the tails.
        far = strike == 0 or math.log(strike) ** 2 > 400 * (variance + (sigma * tau) ** 2)
        if variance == 0 or far or sigma * tau < 2e-7:  # the variance has no time to move
            return ql.blackFormula(ql.Option.Call, strike, 1.0, math.sqrt(variance))
        if variance < TINY:
            # At this size, time value is proportional to the size of the moves. So magnify them.
            zoom = math.sqrt(2 * TINY / variance)
            far_strike, larger = strike**zoom, (v * zoom**2, kappa, theta * zoom**2, sigma * zoom)
            time_value = self.call(far_strike, tau, *larger, rho) - max(1 - far_strike, 0)
            return max(1 - strike, 0) + time_value / zoom
        self.model.setParams([theta * tau, kappa * tau, sigma * tau, rho, max(v * tau, 1e-30)])
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), self.expiry)
        option.setPricingEngine(self.engine)
        return option.NPV()


pricer = QuantLibPricer()
