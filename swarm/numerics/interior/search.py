"""The search for the optimum of several Programmes that share totals, as orders and replies.

A Coordinator gives each Order to every Participant, and gets the sum of their Replies. An interior-point step
takes two orders, `predict` and `correct`. Its length is not known until the second has been answered, so
that reply holds the next Demand for each of several lengths. If none of them suits, `move` asks for another.
The exact finish, on the faces, rides on the same orders.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import ValidationError

from swarm.arrays import Array, Mask
from swarm.numerics.interior.barrier import Barrier, Demand, Extent, Scale, first_iterate
from swarm.numerics.interior.dense import Subspaces, row_lengths
from swarm.numerics.interior.face import ACCURACY, Face, FaceStep, FaceSummary, PriceSystem
from swarm.numerics.interior.programme import Programme
from swarm.numerics.interior.steps import Aim, Forecast, Iterate, Room, added
from swarm.numerics.payload import Floats, Payload
from swarm.problem import linalg

#: The step lengths that are tried ahead, while the totals and each agent's variables are at most this many.
_LADDER = (0.35, 0.5, 0.65, 0.78, 0.88, 0.95, 0.99, 0.999)
_LADDER_TOTALS, _LADDER_VARIABLES = 32, 100
_MOST_STEPS = 80
#: The search is stuck when this many steps together are shorter than one tenth of a whole step.
_PATIENCE = 5


class Order(Payload):
    """What the Coordinator asks of every Participant."""

    task: Literal["measure", "start", "predict", "correct", "move", "finish"]
    scale: Scale | None = None
    price_step: Floats | None
    aim: Aim | None = None
    #: For `predict`, the length that was chosen. Otherwise those to try, shortest first.
    lengths: tuple[float, ...] = ()
    mean_product: float = 0.0
    #: The next step on the faces. Without one, `predict` guesses new faces.
    face_step: FaceStep | None = None


class Reply(Payload):
    """The sum of some Participants' answers to an Order. A part is missing if one of them could not give it."""

    extent: Extent | None = None
    #: One for each of the order's lengths, as far as all of them have room.
    demands: tuple[Demand, ...] = ()
    forecast: Forecast | None = None
    room: Room | None = None
    face: FaceSummary | None = None

    def plus(self, other: "Reply") -> "Reply":
        return Reply(
            extent=added([self.extent, other.extent]),
            demands=tuple(map(Demand.plus, self.demands, other.demands)),
            forecast=added([self.forecast, other.forecast]),
            room=added([self.room, other.room]),
            face=added([self.face, other.face]),
        )


#: What an iterate that has overflowed leads to.
_BREAKDOWN = (np.linalg.LinAlgError, ValidationError)


class Participant:
    """One agent's side of the search."""

    def __init__(self, programme: Programme) -> None:
        self.programme = programme
        #: The system at the present interior point, and the point on the face.
        self.system: Barrier | None = None
        self.face: Face | None = None
        self._tried: dict[float, Barrier] = {}

    def answer(self, order: Order) -> Reply:
        try:
            reply = self._interior(order)
        except _BREAKDOWN:
            reply = Reply()
        try:
            return reply.model_copy(update={"face": self._on_face(order)})
        except _BREAKDOWN:
            return reply

    def _interior(self, order: Order) -> Reply:
        if order.task == "measure":
            return Reply(extent=Extent.of(self.programme))
        if order.scale is not None:
            self._scale, point = order.scale, first_iterate(self.programme, order.scale)
            self._tried = {0.0: Barrier(self.programme, point, order.scale, order.mean_product)}
            return Reply(demands=(self._tried[0.0].demand(),))
        if order.task == "predict" and order.price_step is not None:
            self.system = self._tried[order.lengths[0]]
            return Reply(forecast=self.system.predict(order.price_step))
        if order.task == "finish" or self.system is None:
            return Reply()
        if order.aim is not None and order.price_step is not None:
            self._direction, self._tried = self.system.correct(order.aim, order.price_step), {}
        room = Room.along(self.system.point, self._direction)
        lengths = [length for length in order.lengths if length <= _longest(room)]
        for length in lengths:
            point = Iterate(
                *(a + length * b for a, b in zip(self.system.point, self._direction, strict=True))
            )
            self._tried[length] = Barrier(self.programme, point, self._scale, order.mean_product)
        return Reply(room=room, demands=tuple(self._tried[length].demand() for length in lengths))

    def _on_face(self, order: Order) -> FaceSummary | None:
        if order.face_step is not None and self.face is not None:
            self.face.move(order.face_step)
        elif order.task == "predict" and self.system is not None and hasattr(self.system, "predictor"):
            self.face = Face(self.programme, self.system.point, self.system.predictor, self._scale)
        else:
            return None
        return self.face.summary()


def _longest(room: Room) -> float:
    """The longest step to take. The shorter it must be, the further it stays from the boundary."""
    return min(0.9999, 0.9 * room.both / (1 - 0.1 * room.both))


@dataclass(frozen=True)
class Optimum:
    """A point that has passed the check. Each Participant's part of it is its ``face.x``."""

    prices: Array
    #: The values of the Coordinator's own variables.
    own: Array
    #: For each total, the Participants' uses, and the size of the terms in them.
    used: Array
    terms: Array
    #: The relative length of the last Newton step.
    error: float
    open_prices: Mask
    many_optima: bool


T = TypeVar("T")
#: A computation that yields each Order, is sent the sum of the Replies, and returns a T.
Dialogue = Generator[Order, Reply, T]


class _Found(Exception):
    """Carries the Optimum out of the interior-point loop, since any pass may bring it."""


class Coordinator:
    """The root's side of the search. All the uses, with those of ``own``, must add up to ``amounts``.

    ``own`` holds the variables that belong to no agent, such as the slack of an `at_most`.
    """

    def __init__(self, own: Programme, amounts: Array, tolerance: float, boldness: float = 1.0) -> None:
        self._own, self._amounts, self._tolerance = Participant(own), amounts, tolerance
        self._boldness = boldness
        self._face_step: FaceStep | None = None
        self._defect = np.inf

    def search(self) -> Dialogue[Optimum | None]:
        """The optimum, or None if the steps lead to none."""
        try:
            yield from self._follow_path()
            while self._face_step is not None:
                yield from self._ask(task="finish")
        except _Found as found:
            optimum: Optimum = found.args[0]
            return optimum
        except _BREAKDOWN:
            pass
        return None

    def _follow_path(self) -> Dialogue[None]:
        extent = (yield from self._ask(task="measure")).extent
        if extent is None:
            return
        scale = self._scale(extent)
        small = len(self._amounts) <= _LADDER_TOTALS and extent.variables <= _LADDER_VARIABLES
        first = mean = scale.amount * scale.price
        reply = yield from self._ask(task="start", scale=scale, mean_product=mean)
        lengths: list[float] = [0.0]
        while reply.demands and len(lengths) <= _MOST_STEPS:
            demand = reply.demands[-1]
            units = row_lengths(demand.factor.T)
            matrix, deficit = Subspaces(demand.factor / units, 1e-14), self._amounts - demand.used
            step = matrix.solve_squared(deficit / units) / units
            forecast = (yield from self._ask(task="predict", lengths=lengths[-1:], price_step=step)).forecast
            if forecast is None or (len(lengths) > _PATIENCE and sum(lengths[-_PATIENCE:]) < 0.1):
                return
            mean = forecast.gap / forecast.pairs if forecast.pairs else mean
            if not 1e-40 < mean / first < 1e20:
                return
            aim = forecast.aim(*[min(1.0, forecast.room.both)] * 2)
            step = matrix.solve_squared((deficit - forecast.response(aim)) / units) / units
            tried = _LADDER if small else ()
            reply = yield from self._ask(
                task="correct", aim=aim, price_step=step, lengths=tried, mean_product=mean
            )
            if reply.room is None:
                return
            if not reply.demands:
                tried = (_longest(reply.room),)
                reply = yield from self._ask(task="move", lengths=tried, mean_product=mean)
            lengths.append(tried[len(reply.demands) - 1])

    def _scale(self, extent: Extent) -> Scale:
        # What a slack can make up says nothing of the size of the agents' variables.
        deficit, own = self._amounts - extent.used, self._own.programme
        absorbed = (own.uses[:, own.q == 0] * deficit[:, None] > 0).any(axis=1)
        amount = max(extent.amount, linalg.largest(deficit[~absorbed])) or linalg.largest(deficit) or 1.0
        price = max(extent.slope, extent.curvature * amount) or 1.0
        return Scale(amount=amount * self._boldness, price=price * self._boldness)

    def _ask(self, price_step: Array | None = None, **fields: Any) -> Dialogue[Reply]:
        """One pass, which also takes the next step on the faces."""
        order = Order(**fields, price_step=price_step, face_step=self._face_step)
        agents = yield order
        reply = agents.plus(self._own.answer(order))
        self._face_step = None
        if reply.face is None or agents.face is None or self._own.face is None:
            return reply
        try:
            system = PriceSystem(reply.face, self._amounts)
        except _BREAKDOWN:
            return reply
        before, face = self._defect if order.face_step else np.inf, self._own.face
        if system.defect <= ACCURACY and reply.face.moved <= self._tolerance:
            raise _Found(
                Optimum(
                    face.prices,
                    face.x,
                    agents.face.used,
                    agents.face.terms,
                    reply.face.moved,
                    system.open_prices,
                    system.many_optima,
                )
            )
        self._steps_on_face = self._steps_on_face + 1 if order.face_step else 0
        promising = system.defect <= max(1e-9, before / 10)
        if promising and self._steps_on_face < 8:
            self._face_step, self._defect = system.step, system.defect
        return reply


def solve_alone(programme: Programme, tolerance: float) -> Array | None:
    """The optimum of a Programme that shares no total, if the search finds it."""
    nothing, participant = np.zeros(0), Participant(programme)
    dialogue = Coordinator(
        Programme.linear(nothing, nothing, nothing, np.zeros((0, 0))), nothing, tolerance
    ).search()
    try:
        order = next(dialogue)
        while True:
            order = dialogue.send(participant.answer(order))
    except StopIteration as end:
        return participant.face.x if end.value and participant.face else None
