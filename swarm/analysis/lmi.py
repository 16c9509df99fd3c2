"""The largest δ for which some weights w make N(w) − δ B(w) positive definite. N and B are linear in w.

The solver only proposes weights. The δ that they prove is computed, and then checked, from eigenvalues.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy.optimize import brentq

from swarm.analysis.forms import ROUNDING, least_eigenvalue
from swarm.errors import InputError
from swarm.problem.linalg import Array

#: A solver's margin above minus this may be a positive one, lost to bad scaling.
_DOUBTFUL = 1e-5
_RESCALINGS = 4


@dataclass(frozen=True)
class Block:
    """One diagonal block of the inequality. Both arrays hold one symmetric matrix for each weight."""

    slack: Array
    price: Array

    @classmethod
    def definite(cls, matrices: Array) -> "Block":
        """The condition that the weighted sum of ``matrices`` is positive definite."""
        return cls(matrices, np.zeros_like(matrices))

    def at(self, delta: float) -> Array:
        return self.slack - delta * self.price

    def holds(self, weights: Array, delta: float) -> bool:
        size = _sum(np.abs(weights), np.abs(self.slack) + np.abs(self.price))
        return least_eigenvalue(_sum(weights, self.at(delta)), size) > ROUNDING


@dataclass(frozen=True)
class Proof:
    delta: float
    weights: Array


def maximise(blocks: Sequence[Block], ceiling: float, precision: float) -> Proof | None:
    """The best proof found with 0 < δ ≤ ``ceiling``, to a relative ``precision``."""
    if ceiling <= ROUNDING or (inside := _interior(blocks)) is None:
        return None
    if (first := _prove(blocks, inside, ceiling)) is None:
        return None
    proofs = [first]
    balanced, units = _balance(blocks, inside)

    @cache
    def margin(delta: float) -> float:
        found, weights = _widest([block.at(delta) for block in balanced], balanced)
        if proof := _prove(blocks, weights * units, ceiling):
            proofs.append(proof)
        return found

    high = (1 - precision) * ceiling
    if first.delta < high and margin(high) < 0:
        low = max(proof.delta for proof in proofs)
        if margin(low) > 0:
            brentq(margin, low, high, xtol=precision * low, rtol=precision, maxiter=30, disp=False)
    return max(proofs, key=lambda proof: proof.delta)


def _sum(weights: Array, matrices: Array) -> Array:
    return np.asarray(matrices.T @ weights)


def _prove(blocks: Sequence[Block], weights: Array, ceiling: float) -> Proof | None:
    """The δ that these weights prove, if they prove any."""
    ratio = 1 / ceiling
    for block in blocks:
        try:
            root = np.linalg.inv(np.linalg.cholesky(_sum(weights, block.slack)))
        except np.linalg.LinAlgError:
            return None
        ratio = max(ratio, float(np.linalg.eigvalsh(root @ _sum(weights, block.price) @ root.T)[-1]))
    for caution in (1e-8, 1e-5, 1e-3, 1e-1):
        delta = (1 - caution) / ratio
        if all(block.holds(weights, delta) for block in blocks):
            return Proof(delta, weights)
    return None


def _interior(blocks: Sequence[Block]) -> Array | None:
    """Weights that make N positive definite."""
    balanced, units = list(blocks), np.ones(len(blocks[0].slack))
    for _ in range(_RESCALINGS):
        margin, weights = _widest([block.slack for block in balanced], balanced)
        weights = weights * units
        if margin < -_DOUBTFUL:
            return None
        if margin > _DOUBTFUL:
            break
        balanced, units = _balance(blocks, weights)
    return weights


def _balance(blocks: Sequence[Block], weights: Array) -> tuple[list[Block], Array]:
    """The same inequality in coordinates where N(weights) is near the identity, and the new units."""
    turned = []
    for block in blocks:
        values, vectors = np.linalg.eigh(_sum(weights, block.slack))
        root = vectors / np.sqrt(np.abs(values) + 1e-12 * np.abs(weights).max())
        turned.append(Block(root.T @ block.slack @ root, root.T @ block.price @ root))
    units = 1 / np.sqrt(sum((block.slack**2).sum(axis=(1, 2)) for block in turned))
    each = units[:, None, None]
    return [Block(block.slack * each, block.price * each) for block in turned], units


def _widest(matrices: Sequence[Array], blocks: Sequence[Block]) -> tuple[float, Array]:
    """The greatest least eigenvalue of the weighted ``matrices``, over weights that give N unit trace."""
    count = len(matrices[0])
    cvxpy, problem, data, weights = _programme(count, tuple(matrix.shape[1] for matrix in matrices))
    traces = sum(np.trace(block.slack, axis1=1, axis2=2) for block in blocks)
    data.value = np.vstack([traces, *(matrix.reshape(count, -1).T for matrix in matrices)])
    try:
        with warnings.catch_warnings():
            # An inaccurate solution does no harm, since it is never trusted.
            warnings.simplefilter("ignore")
            problem.solve(solver="CLARABEL", warm_start=False)
    except cvxpy.SolverError:
        return -1.0, np.zeros(count)
    if weights.value is None:
        return -1.0, np.zeros(count)
    return float(problem.value), np.array(weights.value)


@cache
def _programme(count: int, sizes: tuple[int, ...]) -> tuple[Any, Any, Any, Any]:
    """One compiled programme for each shape. Compiling takes many times longer than solving."""
    try:
        import_module("clarabel")
        cvxpy = import_module("cvxpy")
    except ImportError as missing:
        raise InputError(
            f"a distributed certificate needs {missing.name}, which is not installed. "
            "In a checkout, run: pip install '.[certify]'"
        ) from None
    weights, margin = cvxpy.Variable(count), cvxpy.Variable()
    data = cvxpy.Parameter((1 + sum(size**2 for size in sizes), count))
    entries = data @ weights
    constraints, start = [entries[0] == 1], 1
    for size in sizes:
        matrix = cvxpy.reshape(entries[start : start + size**2], (size, size), order="C")
        constraints.append(matrix >> margin * np.eye(size))
        start += size**2
    return cvxpy, cvxpy.Problem(cvxpy.Maximize(margin), constraints), data, weights
