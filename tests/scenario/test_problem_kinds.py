"""Each kind of problem gives the cost that the manual states, or says what makes no sense."""

import math
from pathlib import Path

import numpy as np
import pytest

X = np.array([0.5, -2.0])


def test_least_squares_with_every_shared_term(desk):
    desk.table("robot,a,y\nr,2,1\nr,4,-1\ns,1,0", "intercept: true, ridge: 0.1, l1: 3, domain: positive")
    mission = desk.mission()
    assert (mission.variables, mission.rows) == (("a", "intercept"), {"r": 2, "s": 1})
    assert mission.objectives["r"].value(X) == pytest.approx((2**2 + 1**2) / 2 + 0.05 * 4.25 + 3 * 2.5)
    assert mission.objectives["s"].domain.project(X).tolist() == [0.5, 0]


@pytest.mark.parametrize(
    ("domain", "nearest"),
    [
        ("simplex", [1, 0]),
        ("{kind: Box, lower: [-.inf, -1], upper: [0.25, null]}", [0.25, -1]),
        ("{kind: ball, radius: 1, center: [0.5, 0]}", [0.5, -1]),
    ],
)
def test_domains(desk, domain, nearest):
    desk.table("robot,a,b,y\nr,1,2,3", f"domain: {domain}")
    assert desk.mission().objectives["r"].domain.project(X) == pytest.approx(nearest)


@pytest.mark.parametrize(
    ("negative", "positive", "more"),
    [
        ("0", "1", ""),
        ("-1.0", "+1.0", ""),
        ("no", "Yes", ""),
        ("FALSE", "TRUE", ""),
        ("dog", "cat", "positive: Cat"),
        ("yes", "no", "positive: no"),
        ("1", "2", "positive: 2"),
    ],
)
def test_logistic_labels(desk, negative, positive, more):
    desk.table(f"robot,a,b,y\nr,2,0,{positive}\nr,0,1,{negative}\ns,1,1,{negative.upper()}", more, "logistic")
    mission = desk.mission()
    assert mission.objectives["r"].value(X) == pytest.approx(math.log((1 + math.e**-1) * (1 + math.e**-2)))
    assert mission.objectives["s"].value(X) == pytest.approx(math.log(1 + math.e**-1.5))
    assert mission.notes == (f"y = {positive} is the positive label",)


@pytest.mark.parametrize(
    ("labels", "more", "message"),
    [
        (["cat", "dog"], "", "Say which is positive with `positive:`"),
        (["1", "2"], "", "Say which is positive with `positive:`"),
        (["cat", "dog"], "positive: cow", "no row has 'cow'"),
        (["yes", "no", "maybe"], "", "t.csv, line 4, column 'y': 'maybe' is a third label"),
        (["yes", "NaN"], "", "t.csv, line 3, column 'y': 'NaN' marks a missing value"),
    ],
)
def test_doubtful_labels(desk, labels, more, message):
    desk.table("robot,a,y\n" + "".join(f"r,1,{label}\n" for label in labels), more, "logistic")
    assert message in desk.refusal()


def test_landmarks_are_sorted_and_weighted(desk):
    desk.table(
        "Robot,Landmark,Weight,Z,Y,X\nr,tree,2,3,2,1\nr,tree,1,0,0,0\ns,gate,1,6,5,4", kind="landmarks"
    )
    mission = desk.mission()
    assert mission.variables == ("gate.x", "gate.y", "gate.z", "tree.x", "tree.y", "tree.z")
    assert mission.objectives["r"].value(np.array([9, 9, 9, 1, 0, 0.0])) == pytest.approx(4 + 9 + 0.5)


@pytest.mark.parametrize(
    ("row", "more", "message"),
    [
        ("", "landmarks: [tree, gate]", "s.yaml, line 1: problem.landmarks: nobody saw gate"),
        ("r,gate,1,1,0", "", "nobody saw gate"),
        ("r,gate,,1,1", "bad_rows: drop", "nobody saw gate"),
        ("r,gate,1,1,-1", "", "t.csv, line 3, column 'weight': a negative weight makes the cost not convex"),
        ("r,tre,1,1,1", "landmarks: [tree]", "line 3, column 'landmark': 'tre' is not listed"),
    ],
)
def test_senseless_landmarks(desk, row, more, message):
    desk.table(f"robot,landmark,x,y,weight\nr,tree,1,2,1\n{row}", more, "landmarks")
    assert message in desk.refusal()


@pytest.mark.parametrize(
    ("agents", "message"),
    [("[r, s, t]", "agent 't' has no rows in t.csv"), ("[r]", "line 3, column 'robot': 's' is not listed")],
)
def test_the_agents_must_be_the_tables(desk, agents, message):
    desk.table("robot,a,y\nr,1,2\ns,3,4")
    desk.write("s.yaml", Path("s.yaml").read_text() + f"\nagents: {agents}")
    assert message in desk.refusal()


def test_a_flat_cost_gets_a_note(desk):
    desk.table("robot,a,b,y\nr,1,2,2\ns,3,6,4")
    assert "no single optimum" in desk.accepted()["notes"][0]
    desk.table("robot,a,b,y\nr,1,2,2\ns,3,5,4")
    assert desk.accepted()["notes"] == []


INLINE = "problem:\n  kind: least-squares\n  target: y\n  data:"


@pytest.mark.parametrize(
    ("data", "place"),
    [
        ("\n  - {agent: 007, a: 1.5, y: 2}\n  - {y: 4, a: 3, agent: 007}", "line 6: problem.data[1]: "),
        ("\n  - [agent, a, y]\n  - [007, 1.5, 2]\n  - [007, 3, 4]", "line 7: problem.data[2]: "),
        (" |\n    agent a y\n    007 1.5 2\n    007 3 4", "line 4: problem.data: in line 3 of the table, "),
    ],
)
def test_rows_in_the_scenario(desk, data, place):
    desk.write("s.yaml", INLINE + data)
    assert desk.rows() == {"007": [[1.5, 2], [3, 4]]}
    desk.write("s.yaml", INLINE + data.replace("3", "x"))
    assert f"s.yaml, {place}column 'a': 'x' is not a finite number" in desk.refusal()


def test_a_decimal_comma_in_an_inline_row_is_refused(desk):
    desk.write("s.yaml", INLINE + "\n  - {agent: r, a: 1,5, y: 2}\n  features: a")
    assert "line 5: problem.data[0]: is a comma meant as a decimal mark" in desk.refusal()


OWN_FILES = 'agents: [r, s]\nproblem: {kind: least-squares, data: "{agent}.csv", target: y}'


def test_own_files_line_up_by_column_name(desk):
    desk.write("s.yaml", OWN_FILES)
    desk.write("r.csv", "a,wind speed,y\n1,2,3")
    desk.write("s.csv", "Y;Wind Speed;A\n6;5,5;4".encode("utf-16"))
    assert desk.rows() == {"r": [[1, 2, 3]], "s": [[4, 5.5, 6]]}
    desk.write("s.csv", "a,rain,y\n1,2,3")
    assert "the agents' variables differ" in desk.refusal()


def test_an_agent_needs_its_own_file_only(desk):
    desk.write("s.yaml", OWN_FILES)
    desk.write("s.csv", "b,a,y\n1,2,3")
    mission = desk.mission(only="s")
    assert (list(mission.objectives), mission.config.graph.agents) == (["s"], ("r", "s"))
    assert mission.config.discover_variables
    assert "r.csv does not exist" in desk.refusal()
    assert "there is no agent 'ss'. Did you mean 's'?" in desk.refusal("s.yaml", "--id", "ss")


def test_own_files_need_quotes_and_agents(desk):
    desk.write("s.yaml", OWN_FILES.replace('"', ""))
    assert "Put quotes round a path with braces" in desk.refusal()
    desk.write("s.yaml", OWN_FILES.partition("\n")[2])
    assert "Add `agents:" in desk.refusal()


QUADRATIC = "problem:\n  kind: quadratic\n  ridge: 2\n  costs:\n    a: {P: [1, 1]}\n    b: "


def test_quadratic_with_constraints(desk):
    share = (
        "{P: [[2, 1], [1, 4]], q: [2, 1], r: 3, inequalities: {P: [8, 0], r: -5}, equalities: [{q: [2, 3]}]}"
    )
    desk.write("s.yaml", QUADRATIC + share)
    objective = desk.mission().objectives["b"]
    assert objective.value(X) == pytest.approx((0.5 - 2 + 16) / 2 - 1 + 3 + 4.25)
    assert [constraint.value(X) for constraint in objective.constraints] == [-4, -5]


@pytest.mark.parametrize(
    ("share", "message"),
    [
        ("{P: [[1, 9], [9, 1]]}", "b.P: the cost is not convex"),
        ("{inequalities: [{P: [-1, 0]}]}", "b.inequalities[0].P: the cost is not convex"),
        ("{equalities: [{P: [1, 0]}]}", "b: an equality must be affine"),
        ("{q: [1, 2, 3]}", "b.q: it has size 3, but agent 'a' begins with 2 variables"),
        ("{P: [[1, 0], [1]]}", "b.P: P must be numbers, in rows of equal length"),
        ("{P: [[1, 0, 0], [0, 1, 0]]}", "b.P: P has shape (2, 3)"),
        ("{start: [1]}", "b: start must have one entry for each"),
    ],
)
def test_senseless_quadratics(desk, share, message):
    desk.write("s.yaml", QUADRATIC + share)
    assert f"s.yaml, line 6: problem.costs.{message}" in desk.refusal()


def test_a_domain_of_another_size_is_refused(desk):
    desk.table("robot,a,b,y\nr,1,2,3", "domain: {kind: box, lower: [0, 0, 0]}")
    assert "problem.domain: the domain's lower has 3 entries, but x has 2" in desk.refusal()


def python_problem(desk, made, more=""):
    desk.write(
        "costs.py",
        "import numpy as np\nfrom swarm.problem.function import Function\n"
        f"def make(agent):\n    print('loading')\n    return {made}\n",
    )
    desk.write("s.yaml", f"agents: [1, 2]\nproblem: {{kind: python, factory: 'costs:make', {more}}}")


def test_a_python_cost_gets_its_id_and_the_ridge(desk):
    python_problem(
        desk, "Function(lambda x: int(agent) * x.sum(), lambda x: 0 * x + int(agent), dimension=2)"
    )
    assert desk.accepted()["variables"] == ["x0", "x1"]
    desk.write("s.yaml", Path("s.yaml").read_text().replace(", }", ", ridge: 4}"))
    cost = desk.mission().objectives["2"].cost
    assert (cost.value(X), cost.gradient(X).tolist()) == (-3 + 2 * 4.25, [4, -6])
    assert cost.newton_solver(X, np.ones(2))(X) == pytest.approx(X / 5)


@pytest.mark.parametrize(
    ("value", "gradient"),
    [
        ("np.cosh(x).sum()", "np.sinh(x)"),
        ("np.logaddexp.reduce(30 * x)", "30 * np.exp(30 * x - np.logaddexp.reduce(30 * x))"),
        ("np.where(abs(x) < 0.3, x**2 / 2, 0.3 * abs(x) - 0.045).sum()", "x.clip(-0.3, 0.3)"),
        ("(x - np.log(x)).sum()", "1 - 1 / x"),
        ("(x**4).sum()", "4 * x**3"),
        ("1e12 + x @ x", "2 * x"),
        ("((x - 1e8) ** 2).sum()", "2 * (x - 1e8)"),
        ("1e-12 * x @ x", "2e-12 * x"),
        ("x.sum() ** 2", "2 * x.sum() + 0 * x"),
        ("np.float32(x @ x + 100)", "np.float32(2 * x)"),
    ],
)
def test_sound_python_costs_pass(desk, value, gradient):
    python_problem(desk, f"Function(lambda x: {value}, lambda x: {gradient}, dimension=3)")
    assert desk.accepted()["status"] == "ok"


@pytest.mark.parametrize(
    ("made", "message"),
    [
        ("Function(lambda x: x @ x, lambda x: x, dimension=2)", "gradient that disagrees with its value"),
        ("Function(lambda x: x @ x, lambda x: 2 * x[::-1], dimension=2)", "gradient that disagrees"),
        ("Function(lambda x: -x @ x, lambda x: -2 * x, dimension=2)", "is not convex"),
        ("Function(lambda x: x**2 @ [99, -1], lambda x: x * [198, -2], dimension=2)", "is not convex"),
        ("Function(lambda x: x @ x, lambda x: 2 * x, np.ones_like, dimension=2)", "Hessian that disagrees"),
        ("Function(lambda x: x @ x, lambda x: 2 * x, dimension=2, smoothness=1)", "has curvature 2"),
        ("Function(lambda x: x @ x, lambda x: x[:1], dimension=2)", "gradient has shape (1,)"),
        ("Function(lambda x: x @ x, lambda x: 2 * x, dimension=int(agent))", "variables differ"),
        ("None", "it returned None"),
        ("1 / 0", "raised ZeroDivisionError: division by zero (costs.py, line 5)"),
        ("(", "importing costs raised SyntaxError"),
    ],
)
def test_senseless_python_costs(desk, made, message):
    python_problem(desk, made)
    code, out, err = desk.swarm("check", "s.yaml")
    assert (code, out) == (2, "")
    assert "error: s.yaml, line 2: problem" in err
    assert message in err


def test_the_spot_check_can_be_turned_off(desk):
    python_problem(desk, "Function(lambda x: x @ x, lambda x: x, dimension=2)", "check: false")
    assert desk.accepted()["status"] == "ok"


@pytest.mark.parametrize(
    ("factory", "message"),
    [("costs:mak", "Did you mean 'make'?"), ("kosts:make", "no kosts.py"), ("costs", "module:function")],
)
def test_a_missing_factory(desk, factory, message):
    python_problem(desk, "None")
    desk.write("s.yaml", Path("s.yaml").read_text().replace("costs:make", factory))
    assert message in desk.refusal()
