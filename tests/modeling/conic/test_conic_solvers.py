"""Problems with known answers, primal and dual, that every conic plug-in must solve.

"mosek" needs a licence. "mosek-task" needs none: MOSEK's task is built, Clarabel's solution is
loaded into it for MOSEK to judge, and the plug-in reads its answer back from the task.
"""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Stop

from superhedge.errors import SolverError
from superhedge.files.code import Code, shipped
from superhedge.files.profiles import Profile, find_profile
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.plugins import Clarabel, Mosek
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.plugins.mosek import read
from superhedge.modeling.solving import solve_model, solver_for

SOLVERS = ["clarabel", "scs", "mosek", "mosek-task"]
ITERATION_OPTION = {
    "clarabel": "max_iter",
    "scs": "max_iters",
    "mosek": "MSK_IPAR_INTPNT_MAX_ITERATIONS",
}
# These problems ask for more digits than a hedge does.
TIGHTER = {"scs": {"eps_abs": 1e-9, "eps_rel": 1e-9}}
SENSES = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


def accurate(name):
    profile = find_profile(name)
    return Profile(name, profile.pyomo, profile.options | TIGHTER.get(name, {}))


def optimise_by_clarabel(_, task, program):
    import mosek

    options = find_profile("clarabel").options
    options["max_iter"] = task.getintparam(mosek.iparam.intpnt_max_iterations)
    answer = Clarabel().run(program, options, False, None)
    if not answer.status.has_solution:
        return answer
    which, zeros = mosek.soltype.itr, np.zeros(len(answer.primal))
    keys = [mosek.stakey.supbas] * len(zeros)
    x, y = answer.primal, answer.dual
    if rows := task.getnumcon():  # an LP
        sides = y, np.maximum(y, 0), np.maximum(-y, 0)
        basis, levels = [mosek.stakey.supbas] * rows, program.matrix @ x
        task.putsolutionnew(which, basis, keys, [], levels, x, *sides, zeros, zeros, zeros, [])
    else:
        task.putsolutionnew(which, [], keys, [], [], x, [], [], [], zeros, zeros, zeros, y)
    primal, *violations = task.getsolutioninfonew(which)
    dual = violations.pop(7)
    assert [primal, dual] == near([program.objective(answer.primal), answer.bound])
    assert max(violations) <= 1e-7 * max([1, *abs(program.constant), *abs(answer.dual)])
    return read(task, program, answer.status, answer.message)


@pytest.fixture(params=SOLVERS)
def name(request, monkeypatch):
    name = request.param.removesuffix("-task")
    if name != request.param:
        pytest.importorskip("mosek")
        monkeypatch.setattr(Mosek, "obstacle", lambda _: None)
        monkeypatch.setattr(Mosek, "optimise", optimise_by_clarabel)
    if obstacle := solver_for(find_profile(name)).obstacle():
        pytest.skip(obstacle)
    return name


@pytest.fixture
def solve(name):
    def run(model, expect=Stop.optimal, **arguments):
        profile = accurate(name)
        solver = pyo.SolverFactory(profile.pyomo, options=profile.options)
        results = solver.solve(model, **arguments)
        assert results.solver.termination_condition == expect
        return results

    return run


def near(expected):
    return pytest.approx(np.array(expected, float), rel=1e-7, abs=1e-7)


def on_curve(expected):
    """Along a curved boundary, a point's error is the square root of the objective's."""
    return pytest.approx(np.array(expected, float), rel=1e-4, abs=1e-4)


def blank(size=2, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), **options)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def point(m):
    return np.array([x.value for x in m.x.values()])


def disc(sense=pyo.minimize):
    m = blank()
    m.radius = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=int(sense) * (3 * m.x[0] + 4 * m.x[1]), sense=sense)
    m.cone = ConicBlock(expr=SecondOrderCone(m.radius, m.x))
    return m


@SENSES
def test_lp(solve, sense):
    m, s = blank(3, bounds=(0, None)), int(sense)
    m.cost = pyo.Objective(expr=s * (7 - 3 * m.x[0] - 5 * m.x[1] + 2 * m.x[2]), sense=sense)
    m.idle = pyo.Constraint(expr=m.x[0] <= 4)
    m.upper = pyo.Constraint(expr=2 * m.x[1] <= 12)
    m.lower = pyo.Constraint(expr=-3 * m.x[0] - 2 * m.x[1] >= -18)
    results = solve(m)
    assert point(m) == near([2, 6, 0])
    assert [m.dual[m.idle], m.dual[m.upper], m.dual[m.lower]] == near([0, -1.5 * s, s])
    assert [m.rc[x] for x in m.x.values()] == near([0, 0, 2 * s])
    assert [results.problem.lower_bound, results.problem.upper_bound] == near([-29 * s] * 2)
    assert results.problem.sense == sense
    assert pyo.check_optimal_termination(results)


@SENSES
@pytest.mark.parametrize(("slope", "end"), [(3, 1), (-3, 5)])
def test_ranges_and_equalities_have_the_signs_that_highs_gives(solve, sense, slope, end):
    m, s = blank(), int(sense)
    m.cost = pyo.Objective(expr=s * (slope * m.x[0] + m.x[1]), sense=sense)
    m.range = pyo.Constraint(expr=(3, 2 * m.x[0] + 1, 11))
    m.equal = pyo.Constraint(expr=4 * m.x[1] == 8)
    solve(m)
    duals = [m.dual[m.range], m.dual[m.equal]]
    assert point(m) == near([end, 2])
    assert duals == near([s * slope / 2, s / 4])
    pytest.importorskip("highspy")
    pyo.SolverFactory("appsi_highs").solve(m)
    assert duals == near([m.dual[m.range], m.dual[m.equal]])


@SENSES
def test_second_order_cone(solve, sense):
    m = disc(sense)
    solve(m)
    assert pyo.value(m.cost) == near(-5 * int(sense))
    assert point(m) == on_curve([-0.6, -0.8])
    assert m.cone.dual == near([5, 3, 4])


@pytest.mark.parametrize("entries", [[], [0]])
def test_a_cone_without_length_is_a_sign_constraint(solve, entries):
    m = blank(1)
    m.cost = pyo.Objective(expr=m.x[0])
    m.cone = ConicBlock(expr=SecondOrderCone(2 * m.x[0] - 6, entries))
    solve(m)
    assert [m.x[0].value, m.cone.dual[0]] == near([3, 0.5])


@SENSES
@pytest.mark.parametrize("size", [1, 3, 4])
@pytest.mark.parametrize("form", ["rows", "lower", "upper"])
def test_largest_eigenvalue(solve, size, form, sense):
    primes = np.array([[2, 3, -5, 7], [3, 11, 13, -17], [-5, 13, 19, 23], [7, -17, 23, 29]])
    data, m = primes[:size, :size], blank(1)
    rows = [[m.x[0] * int(i == j) - data[i, j] for j in range(size)] for i in range(size)]
    half = np.tril_indices(size) if form == "lower" else np.triu_indices(size)
    matrix = rows if form == "rows" else {(i, j): rows[i][j] for i, j in zip(*half, strict=True)}
    m.cone = ConicBlock(expr=PSDCone(matrix))
    m.cost = pyo.Objective(expr=int(sense) * m.x[0], sense=sense)
    solve(m)
    values, vectors = np.linalg.eigh(data)
    assert m.x[0].value == near(values[-1])
    assert m.cone.dual == on_curve(np.outer(vectors[:, -1], vectors[:, -1]))


@pytest.mark.parametrize("size", [3, 4, 9])
def test_sparse_arrow_among_other_cones(solve, size):
    """A solver may split this matrix into cliques, and must still give the whole dual."""
    m, edge = blank(3), np.arange(1.0, size)
    arrow = {(j, j): m.x[0] for j in range(size)} | {(size - 1, j): e for j, e in enumerate(edge)}
    m.arrow = ConicBlock(expr=PSDCone(arrow))
    m.norm = ConicBlock(expr=SecondOrderCone(m.x[1], [3, 4]))
    m.small = ConicBlock(expr=PSDCone([[m.x[2], 2], [2, 1]]))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    solve(m)
    null = np.append(-edge / np.linalg.norm(edge), 1)
    assert point(m) == near([np.linalg.norm(edge), 5, 4])
    assert m.arrow.dual == on_curve(np.outer(null, null) / 2)
    assert m.norm.dual == on_curve([1, -0.6, -0.8])
    assert m.small.dual == on_curve([[1, -2], [-2, 4]])


@pytest.mark.parametrize("indexed", [False, True])
def test_scaling_leaves_the_answer_in_the_models_units(solve, indexed):
    m = blank()
    m.cost = pyo.Objective(expr=3e3 * m.x[0] + 4e3 * m.x[1])
    m.cone = ConicBlock(expr=SecondOrderCone(50, [1e4 * x for x in m.x.values()]))
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor.set_value(m.x if indexed else m.x[0], 200, expand=False)
    solve(m)
    assert pyo.value(m.cost) == near(-25)
    assert m.cone.dual == near([0.5, 0.3, 0.4])


def test_parameters_and_fixed_variables_are_read_at_each_solve(solve):
    m = disc()
    solve(m)
    m.radius = 5
    solve(m)
    assert pyo.value(m.cost) == near(-25)
    m.x[0].fix(4)
    solve(m)
    assert point(m) == near([4, -3])
    m.x[1].fix(1)
    solve(m)
    assert point(m) == near([4, 1])
    m.x[1].fix(4)
    solve(m, Stop.infeasible)
    m.x.unfix()
    solve(m)
    assert pyo.value(m.cost) == near(-25)


def test_a_variable_with_only_zero_coefficients_gets_a_value(solve):
    m = disc()
    m.price = pyo.Param(initialize=0, mutable=True)
    m.worthless, m.unused = pyo.Var(bounds=(1, 2)), pyo.Var()
    m.cost.expr += m.price * m.worthless
    solve(m)
    assert pyo.value(m.cost) == near(-5)
    assert 1 <= m.worthless.value <= 2
    assert m.unused.value is None


def test_deactivated_cones_and_nested_blocks(solve):
    m = disc()
    m.radius = 4
    m.outer = pyo.Block()
    m.outer.inner = pyo.Block([1])
    rings = ConicBlock([1, 2, 3], rule=lambda _, r: SecondOrderCone(r, m.x))
    m.outer.inner[1].rings = rings
    steps = [
        (rings.activate, 1),
        (rings[1].deactivate, 2),
        (rings.deactivate, 4),
        (rings[3].activate, 3),
        (m.outer.deactivate, 4),
    ]
    for step, radius in steps:
        step()
        solve(m)
        assert pyo.value(m.cost) == near(-5 * radius)
        assert (rings[1].dual is None) == (radius > 1)
    m.cone.deactivate()
    solve(m, Stop.unbounded)


def test_a_block_is_solved_by_itself(solve):
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.x = pyo.Var()
    m.part.cost = pyo.Objective(expr=m.part.x)
    m.part.cone = ConicBlock(expr=SecondOrderCone(m.part.x, [3, 4]))
    solve(m.part)
    assert m.part.x.value == near(5)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_cones_of_its_own(solve, copy):
    m = disc()
    m.square = ConicBlock([1], rule={1: PSDCone([[9 + m.x[0], m.x[1]], [m.x[1], 9]])})
    solve(m)
    twin = copy(m)
    twin.radius = 2
    solve(twin)
    assert [pyo.value(m.cost), pyo.value(twin.cost)] == near([-5, -10])
    assert twin.square[1].parent_component() is twin.square


def test_abstract_model_with_decorator(solve):
    model = pyo.AbstractModel()
    model.sites = pyo.Set(dimen=2)
    model.x, model.reach = pyo.Var([0, 1]), pyo.Var()
    model.cost = pyo.Objective(expr=model.reach)

    @model.ConicBlock(model.sites)
    def covers(m, a, b):
        return SecondOrderCone(m.reach, [m.x[0] - a, m.x[1] - b]) if a < 99 else ConicBlock.Skip

    for far in (1, 2):
        m = model.create_instance({None: {"sites": {None: [(0, 0), (6 * far, 8 * far), (99, 0)]}}})
        solve(m)
        assert m.reach.value == near(5 * far)
        assert m.covers[0, 0].dual == on_curve([0.5, -0.3, -0.4])
        assert len(m.covers) == 2
    with pytest.raises(SolverError, match="create_instance"):
        solve(model)


@SENSES
@pytest.mark.parametrize("size", [1, 1000])
def test_quadratic_objective(solve, sense, size):
    m, s = blank(), int(sense)
    m.cost = pyo.Objective(expr=s * (m.x[0] ** 2 + m.x[0] * m.x[1] + 2 * m.x[1] ** 2), sense=sense)
    m.line = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4 * size)
    results = solve(m)
    assert point(m) / size == on_curve([3, 1])
    assert m.dual[m.line] / size == on_curve(7 * s)
    assert results.problem.upper_bound == near(14 * s * size**2)


def test_quadratic_objective_alone(solve):
    m = blank(1)
    m.cost = pyo.Objective(expr=(m.x[0] - 3) ** 2)
    solve(m)
    assert point(m) == on_curve([3])


@SENSES
@pytest.mark.parametrize("radius", [1e-2, 1, 1e4])
@pytest.mark.parametrize("side", [1, -1])
def test_quadratic_constraint(solve, sense, radius, side):
    m, s = blank(), int(sense)
    m.cost = pyo.Objective(expr=s * (3 * m.x[0] + 4 * m.x[1]), sense=sense)
    square = (m.x[0] - radius) ** 2 + m.x[1] ** 2
    m.ball = pyo.Constraint(expr=square <= radius**2 if side > 0 else -square >= -(radius**2))
    solve(m)
    assert pyo.value(m.cost) == near(-2 * s * radius)
    assert m.dual[m.ball] * radius == on_curve(-2.5 * s * side)


@pytest.mark.parametrize(
    "clash",
    [
        lambda m: pyo.Constraint(expr=m.x[0] >= 2),
        lambda m: ConicBlock(expr=PSDCone([[m.x[0], 2], [2, 1]])),
        lambda m: ConicBlock(expr=SecondOrderCone(1, [2])),
    ],
)
def test_infeasible(solve, clash):
    m = disc()
    m.clash = clash(m)
    solve(m, Stop.infeasible)
    assert m.x[0].value is None


def test_unbounded(solve):
    m = blank()
    m.cost = pyo.Objective(expr=m.x[0], sense=pyo.maximize)
    m.cone = ConicBlock(expr=SecondOrderCone(m.x[0], [m.x[1]]))
    solve(m, Stop.unbounded)
    assert m.x[0].value is None


@pytest.mark.parametrize("gap", [1, 1e-3])
def test_a_ray_does_not_make_an_infeasible_model_unbounded(solve, gap):
    m = blank()
    m.cost = pyo.Objective(expr=m.x[0])
    m.above, m.below = pyo.Constraint(expr=m.x[1] >= gap), pyo.Constraint(expr=m.x[1] <= 0)
    solve(m, Stop.infeasible)


@pytest.mark.parametrize(("floor", "end"), [(-2, Stop.optimal), (2, Stop.infeasible)])
def test_every_early_stop_is_an_iteration_limit(name, floor, end):
    m, stops = disc(), []
    m.x[0].setlb(floor)
    solver = pyo.SolverFactory(find_profile(name).pyomo)
    while end not in stops and len(stops) < 200:
        assert m.x[0].value is None
        results = solver.solve(m, options={ITERATION_OPTION[name]: len(stops) + 1})
        stops.append(results.solver.termination_condition)
    assert set(stops[:-1]) == {Stop.maxIterations}
    assert stops[-1] == end


@pytest.mark.parametrize("left", [0, -1])
def test_no_time_left_is_a_time_limit(solve, left):
    assert not solve(disc(), Stop.maxTimeLimit, timelimit=left).solution


def test_loading_later(solve):
    m = disc()
    results = solve(m, load_solutions=False)
    assert m.x[0].value is None
    m.solutions.load_from(results)
    assert pyo.value(m.cost) == near(-5)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda m: pyo.Constraint(expr=pyo.exp(m.x[0]) <= 2), "extra is nonlinear"),
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] <= 2), "extra is not convex"),
        (lambda m: pyo.Constraint(expr=m.x[0] ** 2 == 1), "extra is not convex"),
        (lambda m: pyo.Constraint(expr=m.unset * m.x[0] <= 1), "extra: .*unset"),
        (lambda m: pyo.Constraint(expr=np.nan * m.x[0] <= 1), "not a finite number"),
        (lambda m: ConicBlock(expr=SecondOrderCone(1, [m.x[0] ** 2])), "extra: .* affine"),
        (lambda m: ConicBlock(expr=PSDCone([[1, m.radius], [2, 1]])), "extra: .* symmetric"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "SOSConstraint extra"),
        (lambda m: pyo.Objective(expr=m.x[0]), "one active objective"),
    ],
)
def test_refusals(solve, extra, message):
    m = disc()
    m.unset = pyo.Param(mutable=True)
    m.extra = extra(m)
    with pytest.raises(SolverError, match=message):
        solve(m)


@pytest.mark.parametrize("name", ["clarabel", "scs"], indirect=True)
def test_integers_are_refused(solve):
    m = disc()
    m.x[0].domain = pyo.Integers
    with pytest.raises(SolverError, match=r"integer variables such as x\[0\]"):
        solve(m)


def test_misspelt_settings_are_refused(solve):
    with pytest.raises(SolverError, match="max_itre"):
        solve(disc(), options={"max_itre": 3})
    with pytest.raises(SolverError, match="time_limt"):
        solve(disc(), time_limt=3)


def test_solve_model(name):
    m = disc()
    m.x[0].setlb(0.6)
    outcome = solve_model(m, accurate(name))
    assert outcome.status is Status.SOLVED
    assert point(m) == near([0.6, -0.8])
    assert outcome.duals[m.x[0]] == on_curve(6)
    assert outcome.gap < 1e-7
    hurried = Profile(name, find_profile(name).pyomo, {ITERATION_OPTION[name]: 1})
    assert solve_model(m, hurried).status is Status.ITERATION_LIMIT


@pytest.mark.parametrize("master", ["master_socp", "master_lmi"])
def test_shipped_masters(name, master):
    """Minimise a + b where 10 (a + b) - ||(3 a, 4 b)|| >= 76."""
    both = [0, 1]
    data = {
        "instruments": both,
        "factors": both,
        "scenarios": [0],
        "errors": [0],
        "live": {0: both},
        "entries": {0: [(0, 0), (1, 1)]},
        "error": {(0, 0, 0): 3, (0, 1, 1): 4},
        "error_of": {0: 0},
        "price": {(0, 0): 10, (0, 1): 10},
        "owed": {0: 76},
        "side": 1,
        "scale": 100,
    }
    for key, number in {"bid": 1, "ask": 1, "lower": -50, "upper": 50}.items():
        data[key] = dict.fromkeys(both, number)
    m = ModelFile(Code.read(shipped("models") / f"{master}.py")).instance(data)
    outcome = solve_model(m, accurate(name))
    assert outcome.status is Status.SOLVED
    assert pyo.value(m.cost) == near(10)
    assert [weight.value for weight in m.weight.values()] == on_curve([6.4, 3.6])
    assert outcome.duals[m.at_hit[0]] == on_curve(10 / 76)
