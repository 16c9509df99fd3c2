"""Restating a summary around another point, so that those taken at different points can be added."""

from typing import Any

import numpy as np

from swarm.arrays import Array
from swarm.numerics.summary.records import (
    Constraint,
    Summary,
    unpack_symmetric,
)
from swarm.problem.linalg import EPSILON
from swarm.problem.rows import exact_dot


def moved(summary: Summary, x: Array, to: Array) -> Summary:
    """The quadratic model that was taken at ``x``, around another point."""
    if not (step := to - x).any():
        return summary
    size, sizes = len(step), np.abs(step)
    change, magnitude = np.zeros(size), summary.magnitude.copy()
    if summary.diagonal is not None:
        change += summary.diagonal * step
        magnitude += np.abs(summary.diagonal) * sizes
    if summary.blocks is not None:
        shape = (*summary.blocks.shape[:2], 1)
        change += (summary.blocks @ step.reshape(shape)).ravel()
        magnitude += (np.abs(summary.blocks) @ sizes.reshape(shape)).ravel()
    if summary.matrix is not None:
        matrix = unpack_symmetric(summary.matrix, size)
        change += matrix @ step
        magnitude += np.abs(matrix) @ sizes
    rise, table = float((summary.gradient + change / 2) @ step), summary.table
    if table is not None:
        factor, common = table.unpacked(), exact_dot(np.tile(table.origin[:-1], 2), np.append(to, -x))
        ones, rows = factor[:, 0], factor[:, 1:-1]
        residuals = ones * common + rows @ step
        length = float(np.linalg.norm(residuals))
        change += residuals @ rows
        magnitude += length * np.linalg.norm(rows, axis=0)
        rise += table.pull * common + length**2 / 2
        table = table.model_copy(
            update={
                "pull": table.pull + float(ones @ residuals),
                "pull_magnitude": table.pull_magnitude + length * table.weight**0.5,
                "rounding": table.rounding + EPSILON * (length + float(np.linalg.norm(np.abs(rows) @ sizes))),
            }
        )
    changes: dict[str, Any] = {"gradient": summary.gradient + change, "magnitude": magnitude, "table": table}
    changes |= {"value": summary.value + rise}
    if summary.residuals is not None and summary.quadratic:
        # Beside a table, the diagonal is its ridge, which is no part of the residuals.
        ridge = (
            0.0 if table is None or summary.diagonal is None else float(summary.diagonal @ (step * (to + x)))
        )
        squares = max(0.0, summary.residuals.squares + 2 * rise - ridge)
        changes["residuals"] = summary.residuals.model_copy(update={"squares": squares})
    changes["constraints"] = tuple(_moved_constraint(constraint, step) for constraint in summary.constraints)
    return summary.model_copy(update=changes)


def _moved_constraint(constraint: Constraint, step: Array) -> Constraint:
    turn = 0 * step if constraint.hessian is None else unpack_symmetric(constraint.hessian, len(step)) @ step
    value = constraint.value + float((constraint.normal + turn / 2) @ step)
    return constraint.model_copy(update={"value": value, "normal": constraint.normal + turn})
