"""Generated pose graphs, with the shapes of the public `manhattan` and `sphere`, as g2o files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import gtsam
import numpy as np


def _write(path: Path, truth: Sequence, closures: Iterable[tuple[int, int]], sigmas: np.ndarray) -> None:
    """Odometry and closures, each with noise. The guesses follow the odometry."""
    random, noise = np.random.default_rng(11), gtsam.noiseModel.Diagonal.Sigmas(sigmas, False)
    factor = gtsam.BetweenFactorPose2 if len(sigmas) == 3 else gtsam.BetweenFactorPose3
    graph, guesses, guess = gtsam.NonlinearFactorGraph(), gtsam.Values(), type(truth[0])()
    guesses.insert(0, guess)
    for first, second in [*((k - 1, k) for k in range(1, len(truth))), *closures]:
        measured = truth[first].between(truth[second]).retract(random.normal(0, sigmas))
        graph.add(factor(first, second, measured, noise))
        if not guesses.exists(second):
            guesses.insert(second, guess := guess.compose(measured))
    gtsam.writeG2o(graph, guesses, str(path))


def manhattan(path: Path, poses: int) -> None:
    """A walk through a square grid of streets, which closes a loop wherever it has been before."""
    random, side = np.random.default_rng(12), round(0.8 * poses**0.5)
    place, quarter, truth, visits, closures = 0j, 0, [], {}, []
    for key in range(poses):
        truth.append(gtsam.Pose2(place.real, place.imag, quarter * np.pi / 2))
        if place in visits:
            closures.append((visits[place], key))
        visits[place] = key
        while True:
            quarter = int(quarter + random.choice([0, -1, 1], p=[0.8, 0.1, 0.1])) % 4
            ahead = place + (1, 1j, -1, -1j)[quarter]
            if 0 <= ahead.real <= side and 0 <= ahead.imag <= side:
                break
        place = ahead
    _write(path, truth, closures, np.array([0.05, 0.05, 0.01]))


def sphere(path: Path, poses: int) -> None:
    """A spiral over a sphere. Each pose is also tied to the one a lap before."""
    lap, truth = round(poses**0.5), []
    for key in range(poses):
        turn = gtsam.Rot3.Ypr(2 * np.pi * key / lap, np.pi * ((key + 1) / (poses + 1) - 0.5), 0)
        truth.append(gtsam.Pose3(turn, turn.rotate(np.array([float(lap), 0, 0]))))
    _write(path, truth, ((k - lap, k) for k in range(lap, poses)), np.array([0.01] * 3 + [0.1] * 3))
