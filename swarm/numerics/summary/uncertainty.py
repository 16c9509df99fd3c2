"""Standard errors and covariance, from the summed curvature at the optimum."""

from typing import NamedTuple

import numpy as np

from swarm.arrays import Array, Mask
from swarm.numerics.summary.model import Model, Step


class Uncertainty(NamedTuple):
    """How well the data fixes each variable. Both arrays hold NaN for a variable with no standard error."""

    standard_errors: Array
    #: Whole, or as its diagonal where the variables are not coupled.
    covariance: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, covariance: Array, unknown: Mask, notes: tuple[str, ...] = ()) -> "Uncertainty":
        masked = np.where(unknown if covariance.ndim == 1 else unknown | unknown[:, None], np.nan, covariance)
        return cls(np.sqrt(masked if masked.ndim == 1 else masked.diagonal()), masked, notes)


def list_variables(variables: tuple[str, ...], chosen: Mask, most: int = 8) -> str:
    places = np.flatnonzero(chosen)
    shown = ", ".join(variables[k] for k in places[:most])
    return shown if len(places) <= most else f"{shown} and {len(places) - most} more"


def uncertainty(model: Model, step: Step) -> Uncertainty:
    """The inverse of the Hessian, times the variance of the noise where the residuals must show that.

    This is the textbook covariance of least squares, weighted or not, and of logistic regression. For
    Huber's loss the variance is that of the clipped residuals over the share of inliers.
    """
    summary, residuals = model.summary, model.summary.residuals
    covariance = step.axes[0] @ step.axes[0].T if summary.coupled else step.variances
    fixed = ~step.undetermined & (step.variances <= 1e-24 / np.maximum(model.curvatures(), 1e-280))
    notes = [
        f"{list_variables(summary.variables, chosen)}: no standard error, since {why}"
        for chosen, why in (
            (step.undetermined, "the data leaves the value undetermined"),
            (fixed, "a bound, a constraint or l1 fixes the value"),
        )
        if chosen.any()
    ]
    unknown = step.undetermined | fixed
    if residuals is not None and not residuals.noise_known:
        squares, spare = residuals.squares, residuals.count - step.rank
        if summary.quadratic and model.free:
            # The residuals were taken one step short of the optimum.
            squares = max(0.0, squares - float(np.linalg.norm(step.lengths(step.move)) ** 2))
        if spare > 0 and residuals.inliers:
            covariance = covariance * (squares / spare * residuals.count / residuals.inliers)
        else:
            unknown = np.ones(model.size, bool)
            notes = ["there are no standard errors, since no measurement is left over to show the noise"]
    return Uncertainty.of(covariance, unknown, tuple(notes))
