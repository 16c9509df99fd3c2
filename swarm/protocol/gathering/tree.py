"""Questions that ride on frames from a view's root to every agent, and answers summed on the way back."""

from collections.abc import Sequence

from swarm.protocol.wire.messages import Answer, Ask


class Waves:
    """One agent's part in the waves of one view.

    Wave 0 crosses every link, and each agent takes the neighbour that asked first as its parent. It is over
    only when every agent that is linked to the root has been counted once. Later waves follow that tree.
    """

    def __init__(self, neighbours: Sequence[str]) -> None:
        self._neighbours = neighbours
        self._children: Sequence[str] = ()
        self._awaited: set[str] = set()
        self._answers: dict[str, Answer] = {}
        self.parent: str | None = None
        #: The latest question, and whether this agent has still to answer it.
        self.ask: Ask | None = None
        self.open = False
        #: What the next frame to each neighbour must carry.
        self.outgoing: dict[str, Ask | Answer] = {}

    def launch(self, ask: Ask) -> None:
        """Pass a question on: the root's own, or one that ``hear_ask`` has accepted."""
        onward = self._children if ask.wave else [n for n in self._neighbours if n != self.parent]
        self.ask, self.open, self._awaited, self._answers = ask, True, set(onward), {}
        self.outgoing.update(dict.fromkeys(onward, ask))

    def hear_ask(self, sender: str, ask: Ask) -> bool:
        """Whether the question is a new one."""
        if self.ask is None and ask.wave == 0:
            self.parent = sender
            return True
        if ask.wave == 0 and self.ask is not None and self.ask.wave == 0:
            self._awaited.discard(sender)
        return self.ask is not None and sender == self.parent and ask.wave == self.ask.wave + 1

    def hear_answer(self, sender: str, answer: Answer) -> None:
        if self.ask is not None and answer.wave == self.ask.wave and sender in self._awaited:
            self._awaited.remove(sender)
            self._answers[sender] = answer

    def collect(self) -> list[Answer] | None:
        """The children's answers, once, when all are in."""
        if not self.open or self._awaited:
            return None
        self._children = [n for n in self._neighbours if n in self._answers]
        answers, self._answers, self.open = self._answers, {}, False
        return [answers[child] for child in self._children]
