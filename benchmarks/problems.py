"""The generated problems, each with an answer from NumPy or SciPy alone.

To try one:

    swarm.simulate(ROUNDS["badly scaled"]().costs(), topology={"kind": "ring"})
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

import swarm
from benchmarks.measuring import BenchmarkError

TOLERANCE = 1e-6


def distance(estimates: np.ndarray, optimum: np.ndarray) -> float:
    """max_i ‖x_i − x*‖∞ / max(1, ‖x*‖∞), for one estimate or one in each row."""
    return float(np.abs(estimates - optimum).max() / max(1.0, np.abs(optimum).max()))


def require_answer(result: "swarm.Result", optimum: np.ndarray) -> None:
    """Raise BenchmarkError unless the run converged, with every agent within the promise."""
    estimates = [agent.x for agent in result.agents.values()]
    error = np.inf if any(x is None for x in estimates) else distance(np.array(estimates), optimum)
    if not (result.converged and error <= 10 * TOLERANCE):
        raise BenchmarkError(f"a run ended {result.status}, with an error of {error:.2g}. {result.message}")


@dataclass(frozen=True)
class Regression:
    """Least squares. Each agent has a block of rows, and adds ridge/2 ‖x‖²."""

    features: np.ndarray  # agents × rows × variables
    targets: np.ndarray  # agents × rows
    ridge: float

    @property
    def agents(self) -> int:
        return self.features.shape[0]

    @property
    def variables(self) -> int:
        return self.features.shape[2]

    def costs(self) -> dict[str, "swarm.Cost"]:
        return {
            f"a{i}": swarm.LeastSquares(self.features[i], self.targets[i], ridge=self.ridge)
            for i in range(self.agents)
        }

    @cached_property
    def quadratics(self) -> tuple[np.ndarray, np.ndarray]:
        """Every agent's P and q in ½ xᵀPx + qᵀx."""
        transposed = self.features.transpose(0, 2, 1)
        curvature = transposed @ self.features + self.ridge * np.eye(self.variables)
        return curvature, -np.matvec(transposed, self.targets)

    def as_quadratics(self) -> dict[str, "swarm.Cost"]:
        """The costs in the form that the peers get."""
        return {
            f"a{i}": swarm.Quadratic(*terms) for i, terms in enumerate(zip(*self.quadratics, strict=True))
        }

    def gradients(self, x: np.ndarray) -> np.ndarray:
        """Every agent's gradient, at its own row of ``x``."""
        curvature, slope = self.quadratics
        return np.matvec(curvature, x) + slope

    def hessians(self, x: np.ndarray) -> np.ndarray:
        return self.quadratics[0]

    @cached_property
    def optimum(self) -> np.ndarray:
        rows, y = self.features.reshape(-1, self.variables), self.targets.ravel()
        ridge = self.agents * self.ridge
        if len(rows) < self.variables:
            return rows.T @ np.linalg.solve(rows @ rows.T + ridge * np.eye(len(rows)), y)
        return np.linalg.solve(rows.T @ rows + ridge * np.eye(self.variables), rows.T @ y)


class Classification(Regression):
    """Logistic regression, with targets of ±1."""

    def costs(self) -> dict[str, "swarm.Cost"]:
        return {
            f"a{i}": swarm.Logistic(self.features[i], self.targets[i], ridge=self.ridge)
            for i in range(self.agents)
        }

    def gradients(self, x: np.ndarray) -> np.ndarray:
        misses = special.expit(-self.targets * np.matvec(self.features, x))
        return self.ridge * x - np.vecmat(self.targets * misses, self.features)

    def hessians(self, x: np.ndarray) -> np.ndarray:
        chance = special.expit(np.matvec(self.features, x))
        weighted = self.features * (chance * (1 - chance))[..., None]
        return weighted.transpose(0, 2, 1) @ self.features + self.ridge * np.eye(self.variables)

    @cached_property
    def optimum(self) -> np.ndarray:
        found = optimize.root(
            lambda x: self.gradients(x).sum(axis=0),
            np.zeros(self.variables),
            jac=lambda x: self.hessians(x).sum(axis=0),
            tol=1e-13,
        )
        if np.abs(found.fun).max() > 1e-9:
            raise RuntimeError(f"SciPy did not solve the logistic problem: {found.message}")
        return found.x


@dataclass(frozen=True)
class Map:
    """Each agent has sighted some of the landmarks, once each."""

    landmarks: int
    seen: list[np.ndarray]
    sightings: list[np.ndarray]

    def costs(self) -> dict[str, "swarm.Cost"]:
        names = [f"l{k:06}" for k in range(self.landmarks)]
        return {
            f"a{i}": swarm.Landmarks([names[k] for k in seen], points)
            for i, (seen, points) in enumerate(zip(self.seen, self.sightings, strict=True))
        }

    @cached_property
    def optimum(self) -> np.ndarray:
        seen, sums = np.concatenate(self.seen), np.zeros((self.landmarks, 2))
        np.add.at(sums, seen, np.concatenate(self.sightings))
        return (sums / np.bincount(seen)[:, None]).ravel()


def _regression(
    seed: int, agents: int, rows: int, variables: int, *, ridge: float, widest: float = 1.0
) -> Regression:
    """Normal columns, whose scales rise geometrically from 1 to ``widest``."""
    random = np.random.default_rng(seed)
    features = random.standard_normal((agents, rows, variables)) * np.geomspace(1, widest, variables)
    targets = features @ random.standard_normal(variables) + random.standard_normal((agents, rows))
    return Regression(features, targets, ridge)


def well_scaled() -> Regression:
    return _regression(1, 20, 40, 10, ridge=0.1)


def badly_scaled() -> Regression:
    """The columns span two orders of magnitude, and so the curvature four."""
    return _regression(2, 20, 40, 10, ridge=0.1, widest=100)


def rank_deficient() -> Regression:
    """Three rows for ten variables and no ridge: only the sum has a single optimum."""
    return _regression(3, 20, 3, 10, ridge=0.0)


def logistic() -> Classification:
    random = np.random.default_rng(4)
    features = random.standard_normal((20, 40, 10))
    chance = special.expit(features @ random.standard_normal(10))
    return Classification(features, np.where(random.random(chance.shape) < chance, 1.0, -1.0), 0.1)


def endless(agents: int, variables: int) -> Regression:
    """For rates: so badly scaled that no gradient method ends within a measurement.

    It is no worse than that, since the stopping rule would then answer in the method's place.
    """
    return _regression(5, agents, 2 * variables, variables, ridge=0.1, widest=40)


def crowd(agents: int) -> Regression:
    """For large swarms, on the graph CROWD_TOPOLOGY."""
    return _regression(6, agents, 20, 10, ridge=0.1)


def radio() -> Regression:
    """For a thin link: ten agents and thirty variables."""
    return _regression(9, 10, 60, 30, ridge=0.1)


def distances(robots: int, tasks: int) -> np.ndarray:
    """For an assignment: from each robot to each task, all scattered over a square."""
    places = np.random.default_rng(10).uniform(0, 100, (robots + tasks, 2))
    return np.linalg.norm(places[:robots, None] - places[robots:], axis=2)


def landmark_map(variables: int) -> Map:
    """Ten agents in the plane. Each landmark is seen by one, and by each other with a chance of a fifth."""
    random, landmarks = np.random.default_rng(7), variables // 2
    truth = random.uniform(-100, 100, (landmarks, 2))
    visible = random.random((10, landmarks)) < 0.2
    visible[random.integers(10, size=landmarks), np.arange(landmarks)] = True
    seen = [np.flatnonzero(row) for row in visible]
    return Map(landmarks, seen, [truth[k] + random.normal(0, 0.5, (len(k), 2)) for k in seen])


def wide(variables: int) -> Regression:
    """Ten agents with twenty rows each, and a ridge."""
    return _regression(8, 10, 20, variables, ridge=1.0)


#: Each of these runs on a ring.
ROUNDS = {
    "well scaled": well_scaled,
    "badly scaled": badly_scaled,
    "rank-deficient": rank_deficient,
    "logistic": logistic,
}
RING = {"kind": "ring"}
CROWD_TOPOLOGY = {"kind": "random", "degree": 6}
