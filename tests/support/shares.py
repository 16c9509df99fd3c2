"""Random allocations and assignments, and their answers from CVXPY and SciPy.

For fault schedules, ``Allocations(rng)`` and ``Assignments(rng)`` each have ``draw()``, which gives one
agent's cost, and ``check(costs, xs)``, which asserts that the xs are optimal for those members' costs.
"""

from fractions import Fraction

import numpy as np
from scipy.optimize import linear_sum_assignment

from swarm import Allocation, Assignment, Quadratic
from swarm.problem.linalg import dense

PROMISE = 1e-5


def totals_of(costs):
    return {name: total for cost in costs.values() for name, total in cost.totals.items()}


def reference(costs):
    """CVXPY's status, least cost, x of each agent, and price of each total."""
    import cvxpy as cp

    def form(f, x):
        curve = cp.quad_form(x, cp.psd_wrap(dense(f.P))) / 2 if f.P.any() else 0
        return curve + f.q @ x + f.r

    xs = {name: cp.Variable(cost.dimension) for name, cost in costs.items() if cost.dimension}
    limits, shared = [], {}
    for name, x in xs.items():
        cost = costs[name]
        low, high = np.isfinite(cost.lower), np.isfinite(cost.upper)
        limits += [x[low] >= cost.lower[low]] if low.any() else []
        limits += [x[high] <= cost.upper[high]] if high.any() else []
        limits += [form(h, x) == 0 for h in cost.equalities] + [form(g, x) <= 0 for g in cost.inequalities]
    for name, (sense, amount) in totals_of(costs).items():
        used = sum((costs[a].uses[name] @ x for a, x in xs.items() if name in costs[a].uses), cp.Constant(0))
        sign = -1 if sense == "at_least" else 1
        shared[name] = sign, (used == amount if sense == "equals" else sign * used <= sign * amount)
    objective = cp.Minimize(sum(form(costs[name], x) for name, x in xs.items()))
    problem = cp.Problem(objective, limits + [limit for _, limit in shared.values()])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    if not problem.status.startswith("optimal"):
        return problem.status, None, None, None
    prices = {name: -sign * float(limit.dual_value or 0) for name, (sign, limit) in shared.items()}
    return problem.status, problem.value, {name: x.value for name, x in xs.items()}, prices


def check_allocation(costs, xs, prices=None, *, unique=False):
    """The xs keep all limits and totals at the least cost. If ``unique``, xs and prices are CVXPY's."""
    status, least, best, best_prices = reference(costs)
    assert status.startswith("optimal"), f"an answer to a problem that is {status}"
    xs = {name: np.asarray(xs[name], dtype=float) for name in costs}
    for name, cost in costs.items():
        assert cost.violation(xs[name]) <= 1e-8 * max(1, *np.abs(xs[name]), 0), f"{name} breaks its limits"
    for name, (sense, amount) in totals_of(costs).items():
        parts = [cost.used(xs[agent]).get(name, 0.0) for agent, cost in costs.items()]
        excess = sum(parts) - amount
        broken = {"equals": abs(excess), "at_most": excess, "at_least": -excess}[sense]
        assert broken <= 1e-8 * max(1, np.abs(parts).sum()), f"the total {name} is not met"
    value = sum(cost.value(xs[name]) for name, cost in costs.items() if cost.dimension)
    assert value <= least + 1e-7 * max(1, abs(least)), f"the cost is {value}, but the least is {least}"
    for name, x in best.items() if unique else ():
        assert np.abs(xs[name] - x).max() <= PROMISE * max(1, *np.abs(x)), f"a wrong x at {name}"
    for name, price in best_prices.items() if unique and prices else ():
        assert abs(prices[name] - price) <= 1e-4 * max(1, abs(price)), f"a wrong price of {name}"


class Allocations:
    """Agents of which any group has one optimum and one set of prices."""

    def __init__(self, rng):
        self.rng = rng
        self.totals = {
            "power": {"equals": rng.uniform(2, 9)},
            "noise": {"at_most": rng.uniform(0.5, 4)},
            "cover": {"at_least": rng.uniform(-1, 3)},
        }

    def draw(self):
        """The first two variables are dear, but have no upper limit, so one agent can meet every total."""
        rng, size = self.rng, int(self.rng.integers(3, 6))
        rest = size - 2
        uses = {"power": np.r_[1, 0, rng.uniform(0.5, 1, rest)], "cover": np.r_[0, 1, rng.normal(size=rest)]}
        if rng.random() < 0.7:
            uses["noise"] = np.r_[0, 0, rng.uniform(0, 1, rest)]
        return Allocation(
            rng.uniform(0.2, 2, size),
            np.r_[rng.uniform(4, 8, 2), rng.normal(size=rest)],
            lower=0,
            upper=np.r_[np.inf, np.inf, rng.uniform(0.5, 3, rest)],
            inequalities=[Quadratic(q=np.r_[0, 0, np.ones(rest)], r=-rng.uniform(1, 4))],
            uses=uses,
            totals=self.totals,
        )

    def check(self, costs, xs, prices=None):
        check_allocation(costs, xs, prices, unique=True)


def awkward_allocation(rng, agents, *, curved=False):
    """A feasible problem with linear costs, ties, free and fixed variables, and repeated or unused totals.

    Its cost may have no minimum.
    """
    whole, linear = rng.random() < 0.4, rng.choice([0, 0.5, 1])

    def numbers(*shape):
        return rng.integers(-2, 4, shape).astype(float) if whole else rng.normal(0.5, 1.5, shape)

    def room(*shape):
        return np.abs(numbers(*shape)) * (rng.random(shape) < 0.85)

    names = [f"t{k}" for k in range(rng.integers(1, 7))]
    parts, used = {}, dict.fromkeys([*names, "twice"], 0.0)
    for agent in range(agents):
        size = int(rng.integers(1, 6))
        x, root = numbers(size), numbers(rng.integers(1, size + 1), size)
        P = root.T @ root if rng.random() < 0.3 else room(size)
        P, unlimited = P * (rng.random() >= linear), 0.3 if P.ndim == 1 and not linear else 0.5 / agents
        rows = numbers(rng.integers(3), size)
        part = {
            "P": P,
            "q": numbers(size),
            "lower": np.where(rng.random(size) < unlimited / 2, -np.inf, x - room(size)),
            "upper": np.where(rng.random(size) < unlimited, np.inf, x + room(size)),
            "inequalities": [Quadratic(q=row, r=-row @ x - room()) for row in rows],
            "equalities": [Quadratic(q=row, r=-row @ x) for row in numbers(int(rng.random() < 0.3), size)],
            "uses": {name: numbers(size) for name in names if rng.random() < 0.6},
        }
        part["equalities"] *= rng.integers(1, 3)
        if curved and rng.random() < 0.5:
            ball = Quadratic(room(size) + 0.1, numbers(size))
            part["inequalities"].append(Quadratic(ball.P, ball.q, -ball.value(x) - 0.1 - room()))
        if "t0" in part["uses"]:
            part["uses"]["twice"] = 2 * part["uses"]["t0"]
        for name, row in part["uses"].items():
            used[name] += row @ x
        parts[f"a{agent}"] = part
    totals = {}
    for name in used:
        sense, sign = [("equals", 0), ("at_most", 1), ("at_least", -1)][rng.integers(3)]
        totals[name] = {sense: used[name] + sign * room()}
    if rng.random() < 0.7:
        del totals["twice"]
        for part in parts.values():
            part["uses"].pop("twice", None)
    return {name: Allocation(**part, totals=totals) for name, part in parts.items()}


def in_other_units(costs, rng, decades):
    """Random units for the variables, and the problem in those and in random units of cost and totals."""

    def unit(*shape):
        return 10 ** rng.uniform(-decades, decades, shape)

    def scaled(f, units, factor):
        return dense(f.P) * np.outer(units, units) * factor, f.q * units * factor, f.r * factor

    money, per_total = unit(), {name: unit() for name in totals_of(costs)}
    totals = {name: {sense: b * per_total[name]} for name, (sense, b) in totals_of(costs).items()}
    units = {name: unit(cost.dimension) for name, cost in costs.items()}
    return units, {
        name: Allocation(
            *scaled(cost, units[name], money),
            lower=cost.lower / units[name],
            upper=cost.upper / units[name],
            equalities=[Quadratic(*scaled(h, units[name], unit())) for h in cost.equalities],
            inequalities=[Quadratic(*scaled(g, units[name], unit())) for g in cost.inequalities],
            uses={total: row * units[name] * per_total[total] for total, row in cost.uses.items()},
            totals=totals,
        )
        for name, cost in costs.items()
    }


def best_assignment(costs):
    """How many tasks can be done, and their least total cost, as an exact fraction of SciPy's choice."""
    tasks = {
        task: k for k, task in enumerate({task: 0 for cost in costs.values() for task in cost.variables})
    }
    table = np.full((len(costs), len(tasks)), np.inf)
    for row, cost in zip(table, costs.values(), strict=True):
        row[[tasks[task] for task in cost.variables]] = cost.costs
    size = int(np.isfinite(table[linear_sum_assignment(np.isinf(table))]).sum())
    # With just enough free places for the idle robots, every solution does that many tasks.
    padded = np.hstack([table, np.zeros((len(costs), len(costs) - size))])
    return size, sum(map(Fraction, padded[linear_sum_assignment(padded)]))


def task_of(cost, x):
    """The task that a robot's x stands for. It must be whole."""
    assert len(x) == cost.dimension
    assert set(x) <= {0, 1}, f"{x} is not whole"
    assert sum(x) <= 1, "a robot has two tasks"
    return cost.variables[int(np.argmax(x))] if sum(x) else None


def check_assignment(costs, xs):
    taken = {name: task for name, cost in costs.items() if (task := task_of(cost, xs[name])) is not None}
    size, least = best_assignment(costs)
    assert len(set(taken.values())) == len(taken), "two robots have the same task"
    assert len(taken) == size, f"{len(taken)} tasks are done, but {size} can be"
    total = sum(Fraction(costs[name].value(np.asarray(xs[name], dtype=float))) for name in taken)
    assert total <= least, f"the cost is {float(total)}, but the least is {float(least)}"


class Assignments:
    """Robots with ties, forbidden pairs and negative costs. Some can do no task at all."""

    def __init__(self, rng, tasks=None):
        self.rng, self.tasks = rng, [f"t{k}" for k in range(tasks or rng.integers(1, 10))]
        self.allowed, self.ties = rng.choice([0.3, 0.7, 1]), rng.random() < 0.5

    def draw(self):
        rng = self.rng
        costs = rng.integers(-1, 3, len(self.tasks)) if self.ties else rng.normal(3, 5, len(self.tasks))
        return Assignment(
            {t: c for t, c in zip(self.tasks, costs, strict=True) if rng.random() < self.allowed}
        )

    def check(self, costs, xs, prices=None):
        check_assignment(costs, xs)
