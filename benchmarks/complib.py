"""Static output feedback on COMPlib's plants, by both methods of `nsdp`.

    python benchmarks/complib.py [--methods barrier factor] [--plants AC2 HE1] [--limit SECONDS]

A gain is judged by the true norm of its closed loop, which is computed here without the solver.
The plants are read from problems/complib.json in the folder `shared` beside the clone.
"""

import argparse
import json
import logging
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import linalg

from superhedge.arrays import Array
from superhedge.modeling import ConicBlock, PSDCone

COMPLIB = Path(__file__).resolve().parents[2] / "shared" / "problems" / "complib.json"
Plant = dict[str, Array]


@dataclass(frozen=True)
class Design:
    status: str
    iterations: int
    norm: float
    seconds: float
    cpu_seconds: float


def closed_loop(plant: Plant, gain: Array) -> tuple[Array, Array, Array, Array]:
    """F, G, H and J of the transfer function H (sI - F)^-1 G + J."""
    return (
        plant["A"] + plant["B"] @ gain @ plant["C"],
        plant["B1"] + plant["B"] @ gain @ plant["D21"],
        plant["C1"] + plant["D12"] @ gain @ plant["C"],
        plant["D11"] + plant["D12"] @ gain @ plant["D21"],
    )


def true_norm(plant: Plant, gain: Array, kind: str) -> float:
    """Infinite if the loop is not stable."""
    f, g, h, j = closed_loop(plant, gain)
    poles = np.linalg.eigvals(f)
    if poles.real.max() >= 0:
        return np.inf
    if kind == "h2":
        return float(np.sqrt(np.trace(g.T @ linalg.solve_continuous_lyapunov(f.T, -h.T @ h) @ g)))

    def peak(frequencies: Any) -> float:
        responses = (h @ np.linalg.solve(1j * w * np.eye(len(f)) - f, g) + j for w in frequencies)
        return max(float(np.linalg.norm(response, 2)) for response in responses)

    # The response crosses a level at the imaginary eigenvalues of a Hamiltonian matrix, so any
    # higher peak lies between two of them.
    level = max(peak([0.0, *abs(poles)]), float(np.linalg.norm(j, 2)))
    while True:
        above = level * (1 + 1e-7)
        inverse = np.linalg.inv(above**2 * np.eye(j.shape[1]) - j.T @ j)
        drift = f + g @ inverse @ j.T @ h
        output = h.T @ (np.eye(len(j)) + j @ inverse @ j.T) @ h
        hamiltonian = np.block([[drift, g @ inverse @ g.T], [-output, -drift.T]])
        crossings = np.sort(np.linalg.eigvals(hamiltonian).imag)
        higher = peak((crossings[1:] + crossings[:-1]) / 2)
        if higher <= above:
            return level
        level = higher


def bounded_real(loop: tuple[Array, ...], p: Array, gamma: Any) -> Array:
    """It is negative semidefinite only if the H-infinity norm is at most gamma."""
    f, g, h, j = loop
    pf, pg = p @ f, p @ g
    inputs, outputs = np.diag([-gamma] * g.shape[1]), np.diag([-gamma] * len(h))
    return np.block([[pf + pf.T, pg, h.T], [pg.T, inputs, j.T], [h, j, outputs]])


def lower_cone(matrix: Array) -> PSDCone:
    size = len(matrix)
    return PSDCone({(i, k): matrix[i, k] for i in range(size) for k in range(i + 1)}, size)


def feedback_model(plant: Plant, start: Array, kind: str) -> pyo.ConcreteModel:
    """It starts strictly feasible, from a gain `start` that makes the loop stable."""
    size = len(plant["A"])
    first = closed_loop(plant, start)
    load = 2 * (np.eye(size) + first[2].T @ first[2]) if kind == "h2" else np.eye(size)
    lyapunov = linalg.solve_continuous_lyapunov(first[0].T, -load)
    m = pyo.ConcreteModel()
    m.K = pyo.Var(*map(range, start.shape), initialize=lambda _, i, k: start[i, k])
    triangle = [(i, k) for i in range(size) for k in range(i + 1)]
    m.P = pyo.Var(triangle, initialize=lambda _, i, k: lyapunov[i, k])
    p = np.array([[m.P[max(i, k), min(i, k)] for k in range(size)] for i in range(size)])
    loop = closed_loop(plant, np.array(list(m.K.values())).reshape(start.shape))
    m.positive = ConicBlock(expr=lower_cone(p))
    if kind == "h2":
        pf = p @ loop[0]
        m.decay = ConicBlock(expr=lower_cone(-(pf + pf.T + loop[2].T @ loop[2])))
        m.cost = pyo.Objective(expr=(p * (plant["B1"] @ plant["B1"].T)).sum())
        return m
    gamma = 1.0
    while np.linalg.eigvalsh(bounded_real(first, lyapunov, gamma)).max() >= 0:
        gamma *= 2
    m.gamma = pyo.Var([0], initialize=gamma)
    m.decay = ConicBlock(expr=lower_cone(-bounded_real(loop, p, m.gamma[0])))
    m.cost = pyo.Objective(expr=m.gamma[0])
    return m


def design(plant: Plant, start: Array, kind: str, **keywords: Any) -> Design:
    """The times are those of `solve`. The norm is NaN if it gave no gain."""
    model = feedback_model(plant, start, kind)
    solver = pyo.SolverFactory("nsdp")
    began = time.process_time()
    results = solver.solve(model, **keywords)
    cpu_seconds = time.process_time() - began
    gain = np.reshape([entry.value for entry in model.K.values()], start.shape)
    norm = true_norm(plant, gain, kind) if np.isfinite(results.problem.upper_bound) else np.nan
    report = results.solver
    status = str(report.termination_condition)
    return Design(status, report.iterations, norm, report.wallclock_time, cpu_seconds)


def problems() -> list[tuple[str, str, Plant, Array, dict[str, Any]]]:
    """The plant's name, the norm's, the matrices, the start and the known figures."""
    library = json.loads(COMPLIB.read_text(encoding="utf-8"))
    found = []
    for name, known in library["results"].items():
        plant = {key: np.array(matrix, float) for key, matrix in library["plants"][name].items()}
        for kind in ("hinf", "h2"):
            if known.get(kind):
                found.append((name, kind, plant, np.array(known["start"], float), known[kind]))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", default=["barrier", "factor"])
    parser.add_argument("--plants", nargs="+")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each solve")
    arguments = parser.parse_args()
    if not COMPLIB.exists():
        raise SystemExit(f"{COMPLIB} is missing")
    logging.getLogger("pyomo.core").setLevel(logging.ERROR)  # The table gives each status.
    print("plant norm  method   status          steps       norm  over best  wall s   CPU s")
    for method in arguments.methods:
        reached = []
        for name, kind, plant, start, known in problems():
            if arguments.plants and name not in arguments.plants:
                continue
            end = design(plant, start, kind, method=method, timelimit=arguments.limit)
            excess = end.norm / known["best"] - 1
            reached.append(excess <= 0.01)
            print(
                f"{name:5} {kind:5} {method:8} {end.status:15} {end.iterations:5} {end.norm:10.6g}"
                f" {excess:10.2%} {end.seconds:7.2f} {end.cpu_seconds:7.2f}",
                flush=True,
            )
        print(f"{method}: {sum(reached)} of {len(reached)} are within 1% of the best known norm")


if __name__ == "__main__":
    main()
