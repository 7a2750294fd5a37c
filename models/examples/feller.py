"""A violation model that keeps only the parameters which meet Feller's condition."""

from superhedge.modeling import shipped_model

model = shipped_model("violation_nsdp")


@model.Constraint()
def feller(m):
    return 2 * m.point["kappa"] * m.point["theta"] >= m.point["sigma"] ** 2
