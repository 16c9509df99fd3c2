"""Safeguarded Newton steps, for costs that are not quadratic. It runs at the root."""

import numpy as np

from swarm.algorithms.newton import lines
from swarm.algorithms.newton.messages import Line, Question, Share
from swarm.arrays import Array
from swarm.limits import DENSE_DIMENSION
from swarm.numerics.summary import Failure, Review, Summary
from swarm.numerics.summary.judging import CONCAVE, FADED, ILL_CONDITIONED, UNBOUNDED
from swarm.numerics.summary.model import Model
from swarm.numerics.summary.probes import Probes, next_probes
from swarm.problem import linalg

_MOST_PASSES = 400
#: Passes in a row in which neither the cost nor the step gets smaller.
_MOST_IDLE = 12
#: Steps in a row that stay long while the cost levels out. This many call for a look beyond the answer.
_SUSPECT, _MOST_CREEPING = 4, 60
#: Steps in a row along which the cost never turns, up to 1e31 times their length.
_MOST_RECEDING = 4
#: How often an axis grows before its lack of curvature is believed.
_GROWTHS = 3

STUCK = Failure(
    "stalled",
    "Newton's steps no longer come nearer. A cost may have a kink or an edge here, a gradient that is noisy or "
    "wrong, or too much rounding error. Smooth the cost, centre its data, or raise stop.tolerance",
)


class Search:
    """Each pass brings the derivatives at the end of the last step, and the cost at other lengths of it.

    ``cold`` says that the start is no earlier answer.
    """

    def __init__(self, tolerance: float, *, cold: bool) -> None:
        self._tolerance, self._cold = tolerance, cold
        #: The review at the base of the present step.
        self._before: Review | None = None
        self._reach: Array | None = None
        self._passes = self._idle = self._creeping = self._receding = self._growths = self._rank = 0
        self._least_excess = np.inf
        #: The costs at the start.
        self._first: Model | None = None
        #: How many short steps shrank only slowly, as they do where the curvature vanishes at the answer.
        self._slow = 0
        self._refusals = 0
        #: Whether the agents have tested that their costs are convex.
        self._tested = False
        #: The last step of a long run in which the cost levelled out, and whether any step was lengthened.
        self._drift: Array | None = None
        self._leapt = False
        #: An answer that waits for the look beyond it.
        self._pending: Review | None = None

    def after(self, asked: Question, summary: Summary | None, total: Share) -> Question | Review | Failure:
        """What follows from the answer to a question: another one, the review of the answer, or a failure."""
        outcome = self._after(asked, summary, total)
        # At a kink the probes lose their curvature too, but the steps there are refused time and again.
        return STUCK if outcome is FADED and self._refusals > _MOST_IDLE else outcome

    def _after(self, asked: Question, summary: Summary | None, total: Share) -> Question | Review | Failure:
        assert asked.x is not None
        self._passes += 1
        if self._pending is not None:
            return self._look_beyond(asked, total, self._pending)
        review = (
            None if summary is None else Review(summary, asked.x, self._tolerance, asked.probes, self._reach)
        )
        self._first = self._first or (None if review is None else review.model)
        if review is not None and (ending := self._ending(review, asked)) is not None:
            return ending
        choice = self._choice(asked, total, review)
        excess = np.inf if review is None else review.excess(asked.x)
        progress = excess < self._least_excess / 2 or choice.gained.any()
        self._idle = 0 if progress else self._idle + 1
        self._least_excess = min(excess, self._least_excess) if progress else self._least_excess
        if self._idle > _MOST_IDLE or self._passes >= _MOST_PASSES:
            return FADED if self._drift is not None else self._cause(review)
        if review is None or (asked.line is not None and not asked.line.width and choice.lengths[0] != 1):
            return self._again(asked, choice)
        return self._watch(asked, review, choice) or self._onward(asked, review, choice)

    @staticmethod
    def _cause(review: Review | None) -> Failure:
        """Why the steps have come to an end with no answer."""
        if review is None or review.sound or review.step.outcome != "solved":
            return STUCK
        failure = review.failure or ILL_CONDITIONED
        # Differences cannot tell a kink from rounding error.
        return STUCK if failure == ILL_CONDITIONED and review.summary.opaque else failure

    def _choice(self, asked: Question, total: Share, review: Review | None) -> lines.Choice:
        line, before, x = asked.line, self._before, asked.x
        if line is None or before is None or x is None or total.values is None:
            return lines.Choice(np.ones(1), np.zeros(1, bool), np.zeros(1, bool))
        values, model = lines.merits(line, x, total, before), before.model
        noise = (model.magnitude + model.l1) * np.abs(line.base)
        noise = noise.reshape(-1, line.width).sum(axis=1)[line.moving(x)] if line.width else noise.sum()
        noise = 16 * model.epsilon * (np.abs(values[:, 0]) + noise) + before.granule**2
        choice = lines.choose(line, values, noise, review is not None)
        if review is not None and (not model.is_inside or before.step.outcome == "restoring"):
            return choice._replace(lengths=np.ones(len(values)))
        if choice.open[0] and not line.width and self._is_clipped(line, x, before):
            # The domain ends the line, so the cost has a minimum along it.
            return lines.Choice(line.lengths[-1:], choice.gained, np.zeros(1, bool))
        return choice

    @staticmethod
    def _is_clipped(line: Line, x: Array, review: Review) -> bool:
        far = line.point(x, line.lengths[-1])
        return linalg.largest(review.model.project(far) - line.base) < 0.01 * linalg.largest(far - line.base)

    def _again(self, asked: Question, choice: lines.Choice) -> Question:
        """Ask about another length of the same step."""
        assert asked.line is not None
        assert asked.x is not None
        assert self._before is not None
        line, length = asked.line, float(choice.lengths.min())
        self._leapt |= length > 1
        self._refusals += length < 1
        self._creeping *= length > 1
        x = self._before.model.project(line.point(asked.x, length))
        damping = asked.damping
        if length < 0.25 and self._before.summary.robust and not line.width:
            damping = min(0.1, max(10 * damping, 1e-3))
        line = Line(base=line.base, lengths=lines.SHORT, width=line.width)
        probes = asked.probes
        if length < 1 and self._wants_probes(self._before):
            probes = self._probes(self._before, x - line.base, grow=False)
        return Question(x=x, line=line, probes=probes, damping=damping)

    def _ending(self, review: Review, asked: Question) -> Question | Review | Failure | None:
        summary, step = review.summary, review.step
        if not summary.differenced and step.contraction < 0.1 and review.model.free:
            self._rank = max(self._rank, step.rank)
        if step.outcome == "infeasible":
            return review.failure
        if self._wants_probes(review) and (asked.probes is None or self._must_grow(review)):
            return None
        flat, fades = bool(step.undetermined.any()), self._can_fade(review)
        if review.failure is not None and review.at_rest.all() and (not summary.opaque or self._idle > 2):
            return FADED if fades and self._drift is not None and not step.concave else self._cause(review)
        if summary.nonconvex:
            return CONCAVE
        if not review.accepts(review.x, self._before):
            return None
        if (review.is_degenerate or (summary.opaque and self._slow >= _SUSPECT)) and not self._tested:
            self._tested = True
            return Question(x=review.x, probes=asked.probes, test_convexity=True, confirming=True)
        if flat and fades and not summary.opaque and not self._cold:
            # Only a curvature that cannot fade shows whether the data fixes these variables.
            self._cold = True
            return Question(x=review.x, damping=1.0)
        if fades and flat and self._fell_along_flat(review):
            return FADED
        lost = flat and step.rank < self._rank
        if fades and lost and (not summary.opaque or self._leapt or self._drift is not None):
            return FADED
        if lost and summary.probed is not None and summary.magnitude.any():
            # Long probes can drown a curvature that was seen before.
            return ILL_CONDITIONED
        if fades and self._drift is not None:
            self._pending, line = (
                review,
                Line(base=review.x - self._drift, lengths=np.array([1.0, 4.0, 16.0])),
            )
            return Question(x=review.x, line=line, curvature=False, confirming=True)
        return review

    def _look_beyond(self, asked: Question, total: Share, answer: Review) -> Review | Failure:
        """A cost that levelled out on the way to its minimum must rise again behind it."""
        assert asked.line is not None
        values = lines.merits(asked.line, answer.x, total, answer)[0]
        rises = values.max() - values[0] > 1e4 * answer.model.epsilon * abs(values[0])
        return (
            answer
            if rises
            or self._is_clipped(asked.line.model_copy(update={"lengths": lines.LONG}), answer.x, answer)
            else FADED
        )

    @staticmethod
    def _can_fade(review: Review) -> bool:
        """Whether the cost might level out for ever, as a logistic one does when its labels can be separated."""
        summary = review.summary
        likelihood = summary.table is not None and summary.table.likelihood
        return (summary.opaque or likelihood) and not summary.convex and not review.model.ridge.all()

    def _fell_along_flat(self, review: Review) -> bool:
        """Whether the cost had a slope at the start in a direction that is now flat."""
        step, first = review.step, self._first
        if first is None or not review.model.free or not review.summary.opaque:
            return False
        slopes = first.gradient + first.pull * first.origin
        if not review.summary.coupled:
            return bool(slopes[step.undetermined].any())
        axes, roots = step.axes[0], step.roots[0]
        sizes = first.magnitude + first.pull_magnitude * np.abs(first.origin)
        left = np.abs(slopes - (slopes @ axes) @ (roots @ axes).T @ roots)
        return bool((left > 1e-4 * (sizes + np.abs(slopes @ axes) @ np.abs((roots @ axes).T @ roots))).any())

    def _watch(self, asked: Question, review: Review, choice: lines.Choice) -> Failure | None:
        """Keep count of the signs that the cost has no minimum."""
        before, step = self._before, review.step
        if before is None or not self._can_fade(review):
            return None
        shrunk = linalg.largest(step.move) < 0.1 * linalg.largest(before.step.move)
        self._slow += not shrunk and review.excess(review.x) <= 1e3
        long = (
            linalg.largest(step.move) >= 0.7 * linalg.largest(before.step.move)
            and review.excess(review.x) > 1
        )
        levels = step.lengths(step.move).sum() < 0.9 * before.step.lengths(before.step.move).sum()
        self._creeping = self._creeping + 1 if long and levels else 0
        if self._creeping >= _SUSPECT:
            self._drift = step.move
        far = asked.line is not None and len(asked.line.lengths) == len(lines.LONG)
        self._receding = self._receding + 1 if long and far and choice.open[0] else 0
        if self._receding >= _MOST_RECEDING or linalg.largest(review.x) > 1e100:
            return UNBOUNDED
        return FADED if self._creeping > _MOST_CREEPING else None

    def _onward(self, asked: Question, review: Review, choice: lines.Choice) -> Question:
        """Ask about the end of a new step. Blocks whose last step was refused try another length of that."""
        summary, x, target, line = review.summary, review.x, review.target, asked.line
        width = 0 if summary.coupled or summary.blocks is None or summary.opaque else summary.blocks.shape[-1]
        width = width if summary.naming == "landmarks" else 0
        base = x
        if width:
            base = np.where(np.repeat(review.at_rest.reshape(-1, width).all(axis=1), width), target, x)
        if line is not None and line.width:
            lengths = np.ones(len(x) // width)
            lengths[line.moving(x)] = choice.lengths
            lengths = np.repeat(lengths, width)
            base, target = (
                np.where(lengths == 1, base, line.base),
                np.where(lengths == 1, target, line.point(x, lengths)),
            )
        if line is not None:
            moves = np.abs(x - line.base).reshape(-1, width or len(x)).max(axis=1)
            self._reach = np.repeat(np.where(moves > 0, 2 * moves, 1.0), width or len(x))
        excess = review.excess(x)
        damping = asked.damping / 10 if summary.robust and asked.damping > 1e-3 and excess > 1 else 0.0
        if summary.robust and not width and review.step.outcome == "unbounded":
            damping = 1e-3
        far = choice.open.any() or review.step.outcome == "unbounded"
        onward = Line(base=base, lengths=lines.LONG if far and not width else lines.SHORT, width=width)
        self._before = review
        probes = self._next_probes(review)
        return Question(
            x=target, line=onward, damping=damping, probes=probes, confirming=excess <= 1e3 and not damping
        )

    def _wants_probes(self, review: Review) -> bool:
        """Whether a cost of the user's own must have its curvature and its noise measured."""
        summary, step = review.summary, review.step
        if not summary.opaque or len(review.x) > DENSE_DIMENSION:
            return False
        unsure = (
            step.undetermined.any()
            or step.outcome == "unbounded"
            or step.contraction > 1e-3
            or self._idle > 2
        )
        unsure = unsure or step.doubtful or bool((review.rounding > 0.3 * review.promise.bound).any())
        return bool(summary.differenced or summary.probed is not None or unsure)

    def _must_grow(self, review: Review) -> bool:
        return bool(review.step.undetermined.any()) and self._growths < _GROWTHS * (
            2 if review.step.doubtful else 1
        )

    def _next_probes(self, review: Review) -> Probes | None:
        step = review.step
        if not self._wants_probes(review):
            return review.model.probes
        self._growths += bool(step.undetermined.any())
        # Where other terms fix a direction, a longer axis would add nothing.
        grow = bool(step.undetermined.any() or step.outcome != "solved" or step.contraction > 1e-3)
        # A step that is far longer than the last is likely to be refused.
        share = (
            1.0 if self._reach is None else min(1.0, 10 / (linalg.largest(step.move / self._reach) or 1.0))
        )
        return self._probes(review, share * step.move, grow=grow)

    @staticmethod
    def _probes(review: Review, move: Array, *, grow: bool) -> Probes:
        """The axes for the end of a move from the review's point."""
        model, spectrum, earlier = review.model, review.model.measured, review.model.probes
        if spectrum is None or earlier is None:
            given = model.matrix if model.matrix is not None else np.zeros((model.size, model.size))
            spectrum, earlier = model.spectrum_of(given + np.diag(model.diagonal)), None
        noise = model.noise_rows if earlier is not None else np.diag(model.epsilon * model.magnitude)
        return next_probes(spectrum, review.x + move, move, noise, earlier, grow=grow, epsilon=model.epsilon)
