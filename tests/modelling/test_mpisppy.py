"""Models in mpi-sppy's conventions, beside its own extensive form. It starts MPI: it runs apart."""

import pytest

from tests.commands import run, run_json

FARMER = """
import pyomo.environ as pyo
from mpisppy.utils import sputils

CROPS = {"wheat": (2.5, 150, 170, 238, 200), "corn": (3.0, 230, 150, 210, 240)}

def scenario_creator(name, land=300):
    number = sputils.extract_num(name)
    m = pyo.ConcreteModel()
    m.acres, m.sold, m.bought = (pyo.Var(list(CROPS), bounds=(0, None)) for _ in range(3))
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= land)
    m.feed = pyo.ConstraintList()
    planting, trade = 0, 0
    for crop, (harvest, cost, sell, buy, need) in CROPS.items():
        grown = (0.6 + 0.4 * number) * harvest * m.acres[crop]
        m.feed.add(grown + m.bought[crop] - m.sold[crop] >= need)
        planting, trade = planting + cost * m.acres[crop], trade + buy * m.bought[crop]
        trade -= sell * m.sold[crop]
    m.cost = pyo.Objective(expr=planting + trade)
    sputils.attach_root_node(m, planting, [m.acres])
    m._mpisppy_probability = [0.5, 0.3, 0.2][number]
    return m

def scenario_names_creator(count, start=0):
    return [f"scen{n}" for n in range(start, start + count)]

def inparser_adder(cfg):
    cfg.num_scens_required()
    cfg.add_to_config("land", description="acres", domain=int, default=300)

def kw_creator(cfg):
    return {"land": cfg.land}
"""
LAKE = """
import pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode

def scenario_creator(name, branching_factors=None):
    branch, leaf = divmod(int(name[4:]), branching_factors[1])
    m = pyo.ConcreteModel()
    m.stored, m.burnt = pyo.Var(range(3), bounds=(0, 8)), pyo.Var(range(3), bounds=(0, None))
    m.water = pyo.ConstraintList()
    for t, inflow in enumerate([7, 2 + 6 * branch, 1 + 3 * leaf]):
        m.water.add(m.stored[t] - (m.stored[t - 1] if t else 0) - m.burnt[t] <= inflow - 6)
    costs = [(2 + t) * m.burnt[t] for t in range(3)]
    m.cost = pyo.Objective(expr=sum(costs))
    m._mpisppy_node_list = [
        ScenarioNode("ROOT", 1.0, 1, costs[0], [m.stored[0], m.burnt[0]], m),
        ScenarioNode(f"ROOT_{branch}", 0.5, 2, costs[1], [m.stored[1]], m, parent_name="ROOT"),
    ]
    m._mpisppy_probability = "uniform"
    return m

def scenario_names_creator(count):
    return [f"scen{n}" for n in range(count)]
"""
BOTH = """
import functools, pardecomp
names = scenario_names_creator(COUNT)
from mpisppy.utils.sputils import create_EF
whole = create_EF(names, scenario_creator, scenario_creator_kwargs=ARGUMENTS)
pyo.SolverFactory("appsi_highs").solve(whole)
creator = functools.partial(scenario_creator, **ARGUMENTS)
ours = pardecomp.solve(pardecomp.Problem.from_scenarios(creator, names))
print(pyo.value(whole.EF_Obj), ours.objective)
"""


@pytest.mark.parametrize(
    ("model", "count", "arguments", "settings"),
    [
        (FARMER, 3, {"land": 150}, ["--set", "num_scens=3", "--set", "land=150"]),
        (LAKE, 6, {"branching_factors": [2, 3]}, ["--set", "branching_factors=2,3"]),
    ],
    ids=["farmer", "lake"],
)
def test_a_model_runs_unchanged(tmp_path, model, count, arguments, settings):
    done = run(program=["-c", f"{model}\nCOUNT, ARGUMENTS = {count}, {arguments}{BOTH}"])
    assert done.returncode == 0, done.stderr
    theirs, ours = map(float, done.stdout.split()[-2:])
    (tmp_path / "model.py").write_text(model)
    by_command = run_json("solve", tmp_path / "model.py", *settings)["objective"]
    assert [ours, by_command] == pytest.approx([theirs] * 2, rel=1e-6)
