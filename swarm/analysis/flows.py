"""The papers' differential equations, integrated by SciPy on one machine. The methods discretise them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swarm.analysis.constants import positive
from swarm.analysis.descent import Costs, fitting_map, objectives_of
from swarm.errors import InputError
from swarm.numerics.minimiser import Minimiser
from swarm.numerics.mirror import Entropy, MirrorMap
from swarm.problem import linalg
from swarm.problem.linalg import Array, as_array
from swarm.problem.objective import Objective


@dataclass(frozen=True, eq=False)
class Flow:
    times: Array
    #: By time, agent and variable.
    x: Array
    #: By time and constraint: each agent's in turn, its inequalities first.
    multipliers: Array


def centralised_flow(
    costs: Costs, times: ArrayLike, *, mirror: str = "euclidean", weights: ArrayLike | None = None
) -> Array:
    """x at each of ``times``, under ż = −∇F(x) and x = ∇φ*(z). F is the sum of ``costs``.

    >>> from swarm import Quadratic
    >>> centralised_flow(Quadratic([1], [-1]), [0, np.log(2)]).round(6).ravel()
    array([0. , 0.5])
    """
    objectives = objectives_of(costs)
    if any(objective.constraints for objective in objectives):
        raise InputError("the centralised flow takes no constraints. Use mirror_flow")
    phi = _smooth_map(mirror, weights, objectives)

    def slope(z: Array) -> Array:
        x = phi.to_primal(z)
        return -linalg.total(objective.cost.gradient(x) for objective in objectives)

    _, path = _integrate(slope, phi.to_dual(phi.inside(objectives[0].first_point())), times)
    return np.array([phi.to_primal(z) for z in path])


def mirror_flow(
    costs: Costs,
    laplacian: ArrayLike,
    times: ArrayLike,
    *,
    g: float = 1.0,
    k: float = 1.0,
    mirror: str = "euclidean",
    weights: ArrayLike | None = None,
    a: float = 1.0,
    b: float = 1.0,
    multiplier: float = 1.0,
) -> Flow:
    """Distributed mirror descent in continuous time, with one of ``costs`` for each row of the Laplacian L.

        ż = −∇f − Σ λ∇c − Σ ν∇h − g Lx − y      ẏ = k Lx      λ̇ = λc / (b + aλ)      ν̇ = h

    c ≤ 0 and h = 0 are the private constraints, and every λ and ν starts at ``multiplier``. With none, this
    is equation 9 of Sun and Shahrampour, and equation 10 of Yu and Açıkmeşe for r = g and l = k. With k = 0
    it is equation 4.8 of Sheng and Ni.

    >>> from swarm import Quadratic
    >>> mirror_flow([Quadratic([1], [-1]), Quadratic([1], [-3])], [[1, -1], [-1, 1]], [30]).x.round(6).ravel()
    array([2., 2.])
    """
    objectives = objectives_of(costs)
    matrix, phi = _laplacian(laplacian, len(objectives)), _smooth_map(mirror, weights, objectives)
    g, k = positive(g, "g", or_zero=True), positive(k, "k", or_zero=True)
    a, b, multiplier = positive(a, "a", or_zero=True), positive(b, "b"), positive(multiplier, "multiplier")
    limits = [(i, limit) for i, objective in enumerate(objectives) for limit in objective.constraints]
    bounded = np.array([j < len(o.inequalities) for o in objectives for j in range(len(o.constraints))], bool)
    start = np.array([phi.to_dual(phi.inside(objective.first_point())) for objective in objectives])

    def unpack(state: Array) -> tuple[Array, Array, Array]:
        """x, y and the multipliers. The state holds ln λ, so that λ stays positive whatever the error."""
        z, y = state[: 2 * start.size].reshape(2, *start.shape)
        prices = state[2 * start.size :].copy()
        prices[bounded] = np.exp(prices[bounded])
        return np.array([phi.to_primal(row) for row in z]), y, prices

    def slope(state: Array) -> Array:
        x, y, prices = unpack(state)
        apart = matrix @ x
        force = np.array([o.cost.gradient(row) for o, row in zip(objectives, x, strict=True)]) + g * apart + y
        for price, (i, limit) in zip(prices, limits, strict=True):
            force[i] += price * limit.gradient(x[i])
        values = np.array([limit.value(x[i]) for i, limit in limits]) / np.where(bounded, b + a * prices, 1.0)
        return np.concatenate([-force.ravel(), k * apart.ravel(), values])

    first = [start.ravel(), np.zeros(start.size), np.where(bounded, np.log(multiplier), multiplier)]
    moments, path = _integrate(slope, np.concatenate(first), times)
    states = [unpack(state) for state in path]
    return Flow(moments, np.array([state[0] for state in states]), np.array([state[2] for state in states]))


def zgs_flow(
    costs: Costs,
    laplacian: ArrayLike,
    times: ArrayLike,
    coupling: Callable[[Array, Array], Array] = lambda y, z: z - y,
) -> Flow:
    """ẋᵢ = ∇²fᵢ(xᵢ)⁻¹ Σⱼ φᵢⱼ(xᵢ, xⱼ), from each agent's own minimiser: equation 28 of Lu and Tang.

    ``coupling`` is φᵢⱼ for i < j, and the other end takes its negative. The Laplacian's weights scale it.

    >>> from swarm import Quadratic
    >>> zgs_flow([Quadratic([1], [-1]), Quadratic([1], [-3])], [[1, -1], [-1, 1]], [0, 30]).x.round(6).ravel()
    array([1., 3., 2., 2.])
    """
    objectives = objectives_of(costs)
    matrix, zero = _laplacian(laplacian, len(objectives)), np.zeros(objectives[0].cost.dimension)
    for i, objective in enumerate(objectives):
        if objective.constraints or not objective.smooth:
            raise InputError(
                f"costs[{i}] has a constraint, a domain or a non-smooth term, and ZGS takes none"
            )
        if not linalg.is_definite(objective.cost.hessian(objective.first_point())):
            raise InputError(f"costs[{i}] is not strongly convex. Add a ridge, or use mirror_flow")
    start = np.array([Minimiser(o.cost, zero)(zero, o.first_point())[0] for o in objectives])
    edges = np.argwhere(np.triu(matrix, 1))

    def slope(state: Array) -> Array:
        x, push = state.reshape(start.shape), np.zeros(start.shape)
        for i, j in edges:
            pull = -matrix[i, j] * coupling(x[i], x[j])
            push[i] += pull
            push[j] -= pull
        return np.concatenate([o.cost.newton_solver(x[i], zero)(push[i]) for i, o in enumerate(objectives)])

    moments, path = _integrate(slope, start.ravel(), times)
    return Flow(moments, path.reshape(len(path), *start.shape), np.empty((len(path), 0)))


def _smooth_map(name: str, weights: ArrayLike | None, objectives: list[Objective]) -> MirrorMap:
    phi = fitting_map(name, weights, objectives[0])
    if any(objective.l1 or objective.term is not None for objective in objectives):
        raise InputError("a flow takes no non-smooth term. Use centralised_descent, or a swarm")
    if objectives[0].domain is not None and not isinstance(phi, Entropy):
        raise InputError(
            'a flow keeps to no domain but positive or simplex, and needs mirror="entropy" there'
        )
    return phi


def _laplacian(laplacian: ArrayLike, agents: int) -> Array:
    matrix = as_array(laplacian, "the Laplacian", 2)
    if matrix.shape != (agents, agents):
        raise InputError(f"there are {agents} costs, but the Laplacian has shape {matrix.shape}")
    links = np.diag(matrix.diagonal()) - matrix
    if (links < 0).any() or not np.allclose(matrix, np.diag(links.sum(axis=1)) - links.T, rtol=1e-9, atol=0):
        raise InputError(
            "the Laplacian must be symmetric, with zero row sums and nothing positive off the diagonal"
        )
    return matrix


def _integrate(slope: Callable[[Array], Array], start: Array, times: ArrayLike) -> tuple[Array, Array]:
    from scipy.integrate import solve_ivp

    moments = as_array(times, "times", 1)
    if not len(moments) or moments[0] < 0 or (np.diff(moments) <= 0).any():
        raise InputError("times must be one or more increasing numbers, from 0 or later")
    if not moments[-1]:
        return moments, start[None]

    def finite_slope(time: float, state: Array) -> Array:
        if not np.isfinite(change := slope(state)).all():
            raise InputError(f"the flow overflows at time {time:.3g}. Check that the problem has a minimum")
        return change

    with np.errstate(all="ignore"):
        found = solve_ivp(finite_slope, (0, moments[-1]), start, "LSODA", moments, rtol=1e-11, atol=1e-12)
    if not found.success:
        raise InputError(f"the flow cannot be integrated: {found.message} Rescale the costs, or stop sooner")
    return moments, found.y.T
