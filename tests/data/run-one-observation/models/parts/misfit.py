"""Under hedge.misfit_credit = false, no trade counts at a better price than today's model gives."""

from pyomo.core import Param

from . import position


def add(model):
    model.misfit_credit = Param(default=1)
    model.model_price = Param(model.instruments)

    @model.Expression()
    def misfit_charge(m):
        """A purchase then counts at max(ask, model_price), and a sale at min(bid, model_price)."""
        if m.misfit_credit:
            return 0
        charge = 0
        for i in m.quoted:
            order = m.side * position.change(m, i)
            charge += max(m.model_price[i] - m.ask[i], 0) * (m.traded[i] + order) / 2
            charge += max(m.bid[i] - m.model_price[i], 0) * (m.traded[i] - order) / 2
        return charge
