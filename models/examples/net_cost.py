"""A super-hedge that minimises the CVaR, or the mean, of its net cost on simulated paths.

The net cost of a path is what is paid today, plus what the deal pays, less what comes back.
The CVaR is its mean on the worst `tail` of the paths, written as by Rockafellar and Uryasev.
"""

from pyomo.core import Constraint, NonNegativeReals, Param, Set, Var

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.tail = Param(default=0.5, validate=lambda m, share: 0 < share <= 1)  # 1 gives the mean
# Spare cash comes back in full, so without a charge on the outlay any amount of it is as good.
model.funding = Param(default=0.01, within=NonNegativeReals)

model.simulated_paths = Set()
model.path_value = Param(model.simulated_paths, model.instruments, default=0)
model.path_exit = Param(model.simulated_paths, model.instruments, default=0)
model.path_owed = Param(model.simulated_paths)

model.threshold = Var()  # as a share of spot, like `excess`
model.excess = Var(model.simulated_paths, within=NonNegativeReals)


def mean(table, paths, i):
    return sum(table[p, i] for p in paths) / len(paths)


def later_cost(m, paths):
    """The mean, over these paths, of what the deal pays less what comes back."""
    owed = sum(m.path_owed[p] for p in paths) / len(paths)
    value = sum(mean(m.path_value, paths, i) * m.weight[i] for i in m.instruments)
    lost = sum(mean(m.path_exit, paths, i) * m.exit_size[i] for i in m.exit_legs)
    return m.side * (owed - value) + lost


def luck(m):
    """An instrument's true mean is its model price. The solver must not bet on the difference."""
    noise = {i: mean(m.path_value, m.simulated_paths, i) - m.model_price[i] for i in m.instruments}
    return m.side * sum(noise[i] * m.weight[i] for i in m.instruments)


@model.Constraint(model.simulated_paths)
def excess_of_path(m, p):
    if m.tail == 1:
        return Constraint.Skip
    return m.scale * (m.threshold + m.excess[p]) >= later_cost(m, [p])


@model.Objective()
def net_cost(m):
    m.cost.deactivate()  # The shipped objective, which is what is paid today.
    today = (1 + m.funding) * m.cost.expr + luck(m)
    if m.tail == 1:
        return today + later_cost(m, m.simulated_paths)
    beyond = sum(m.excess.values()) / (m.tail * len(m.simulated_paths))
    return today + m.scale * (m.threshold + beyond)
