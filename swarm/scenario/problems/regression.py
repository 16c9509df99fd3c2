"""Fitting one linear model to every agent's rows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from swarm.problem.cost import Cost
from swarm.problem.linalg import Array
from swarm.problem.regression import LeastSquares, Logistic
from swarm.scenario.fields import Name, Names
from swarm.scenario.locations import KeyedError, inside
from swarm.scenario.problems.base import Shares
from swarm.scenario.problems.losses import HuberSettings
from swarm.scenario.problems.notes import unused_weights
from swarm.scenario.problems.tabular import Division, Part, TableProblem
from swarm.tables import Table, TableError, Wanted, numbers
from swarm.tables.names import fold

_COUNTERS = {"index", "idx", "level_0", "id", "row", "rowid", "row_id", "line", "no", "no.", "nr", "nr.", "#"}
#: Negative, then positive. No word is on both sides, so a file with just one of a pair is read like the rest.
_PAIRS = (
    ("0", "1"),
    ("-1", "1"),
    ("-", "+"),
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("off", "on"),
    ("neg", "pos"),
    ("negative", "positive"),
    ("fail", "pass"),
    ("nein", "ja"),
    ("falsch", "wahr"),
    ("non", "oui"),
    ("faux", "vrai"),
)


class _Regression(TableProblem):
    target: Name
    """The column to predict."""
    features: Names | None = None
    """The columns to predict it from. By default every other one, in order."""
    intercept: bool = False
    """Add a last variable, `intercept`, whose feature is always 1."""
    free_intercept: bool = False
    """Let `ridge` and `l1` spare the intercept."""
    weight: Name | None = None
    """The column that says how much each row counts, such as one over its variance."""

    @model_validator(mode="after")
    def _target_is_no_feature(self) -> Self:
        if self.target in (self.features or ()):
            raise KeyedError(f"{self.target!r} is the target. Take it off the features", "features")
        if self.weight in (self.target, *(self.features or ())):
            raise KeyedError(f"{self.weight!r} is the target or a feature too. Use another column", "weight")
        return self

    @property
    def variables_from_data(self) -> bool:
        return self.features is None

    def _check_features(self, table: Table, skip: int) -> None:
        names = table.columns[skip:]
        if self.weight and (negative := table.numbers[:, skip - 1] < 0).any():
            cause = "a negative weight makes the cost not convex. Use zero or more"
            raise table.error(int(negative.argmax()), self.weight, cause)
        if self.free_intercept and not self.intercept and "intercept" not in names:
            raise KeyedError("there is no intercept to spare. Add `intercept: true`", "free_intercept")
        if not names and not self.intercept:
            raise TableError(
                table.source, None, "no column is left as a feature. Add one, or set `intercept`"
            )
        if self.intercept and "intercept" in names:
            raise KeyedError(f"{table.source} has a column 'intercept' already. Keep one", "intercept")
        for k, name in enumerate(names if self.features is None else (), skip):
            if fold(name) in _COUNTERS and len(table.lines) > 2:
                column = table.numbers[:, k]
                if (column == column.round()).all() and len(np.unique(column)) == len(column):
                    raise table.error(0, name, "this seems to number the rows. Remove it, or list `features`")

    def _numbers(self) -> tuple[str, ...]:
        """The named columns of numbers besides the target: the weights, then the features."""
        return (*([self.weight] if self.weight else ()), *(self.features or ()))

    def _notes(self, division: Division, skip: int) -> list[str]:
        notes, features = division.notes, [name for t in division.tables for name in t.columns[skip:]]
        if self.weight is None:
            notes += unused_weights(features, "fitted as a feature", "set `weight: {}`")
            notes += unused_weights(division.unread, "ignored", "set `weight: {}`")
        penalties = " and ".join(key for key in ("ridge", "l1") if getattr(self, key))
        if penalties and (self.intercept or "intercept" in features) and not self.free_intercept:
            notes.append(
                f"{penalties} will shrink the intercept too, so the fit depends on where the data's zero is. "
                "Set `free_intercept: true` to spare it"
            )
        return notes

    def _cost(self, model: Callable[..., Cost], part: Part, skip: int, targets: Array) -> Cost:
        """``skip`` columns of numbers come before the features. The last of them holds any weights."""
        with inside("data"):
            return model(
                part.table.numbers[part.rows, skip:],
                targets,
                weights=part.table.numbers[part.rows, skip - 1] if self.weight else None,
                ridge=self.ridge,
                intercept=self.intercept,
                free_intercept=self.free_intercept,
                variables=part.table.columns[skip:],
            )


class LeastSquaresProblem(_Regression):
    """Each agent's cost is Σ ½ (aᵀx − y)² over its rows."""

    kind = "least-squares"
    loss: HuberSettings | None = None
    """What takes the place of the square, so that an outlier counts for less."""

    def wanted(self) -> Wanted:
        return Wanted(numbers=(self.target, *self._numbers()), rest=self.features is None)

    def share(self, division: Division) -> Shares:
        skip = 2 if self.weight else 1
        model = partial(LeastSquares, loss=self.loss.build() if self.loss else None)
        for table in division.tables:
            self._check_features(table, skip)
        costs = {
            agent: self._cost(model, part, skip, part.table.numbers[part.rows, 0])
            for agent, part in division.parts.items()
        }
        return Shares(division.agents, costs, division.rows, self._notes(division, skip))


def _label(text: str) -> str:
    """One spelling for "Yes" and "yes", and for "1", "+1" and "1.0"."""
    number = numbers.parse(text.replace(",", "."), ".")
    return fold(text) if math.isnan(number) else repr(number + 0.0).removesuffix(".0")


class LogisticProblem(_Regression):
    """Each agent's cost is Σ log(1 + exp(−s aᵀx)) over its rows, with s = ±1 from the target."""

    kind = "logistic"
    positive: Name | None = None
    """The target's value for s = +1. Pairs such as 0/1, yes/no and true/false need none."""

    def wanted(self) -> Wanted:
        texts = {self.target: [self.positive] if self.positive else []}
        return Wanted(texts, self._numbers(), rest=self.features is None)

    def share(self, division: Division) -> Shares:
        positive, notes = self._positive(division)
        targets, skip = {}, 1 if self.weight else 0
        for table in division.tables:
            self._check_features(table, skip)
            labels = table.texts[self.target]
            is_positive = np.array([_label(value) == positive for value in labels.values], float)
            targets[table.source] = is_positive[labels.codes]
        costs = {
            agent: self._cost(Logistic, part, skip, targets[part.table.source][part.rows])
            for agent, part in division.parts.items()
        }
        return Shares(division.agents, costs, division.rows, [*self._notes(division, skip), *notes])

    def _positive(self, division: Division) -> tuple[str, list[str]]:
        """The positive label, and the notes that say so."""
        seen: dict[str, str] = {}
        for table in division.tables:
            for value in table.texts[self.target].values:
                if _label(value) not in seen and len(seen) == 2:
                    first, second = seen.values()
                    cause = f"{value!r:.40} is a third label, after {first!r:.40} and {second!r:.40}"
                    raise table.error_at_label(self.target, value, f"{cause}. Logistic needs just two")
                seen.setdefault(_label(value), value)
        found = " and ".join(f"{value!r:.40}" for value in seen.values())
        if self.positive is not None:
            positive = _label(self.positive)
            if positive not in seen and (division.whole or len(seen) == 2):
                raise KeyedError(f"no row has {self.positive!r}. Choose from {found}", "positive")
        elif pair := next((pair for pair in _PAIRS if set(seen) <= set(pair)), None):
            positive = pair[1]
        else:
            raise KeyedError(f"the labels are {found}. Say which is positive with `positive:`", "target")
        notes = [f"{self.target} = {seen.get(positive, self.positive or positive)} is the positive label"]
        if division.whole and len(seen) == 1:
            notes.append(f"every row has {self.target} = {found}, so there is nothing to tell apart")
        return positive, notes
