"""Where to draw each agent of a graph."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=2)
def positions(count: int, edges: tuple[tuple[int, int], ...]) -> list[list[float]]:
    """Points around the origin, at most 1 from it along each axis, whose distances follow those in the graph.

    Classical scaling gives the start, and stress majorisation improves it. A ring comes out as a circle.
    """
    if count < 2:
        return [[0.0, 0.0]] * count
    hops = np.where(np.eye(count), 0.0, np.inf)
    for first, second in edges:
        hops[first, second] = hops[second, first] = 1
    for via in range(count):  # Floyd–Warshall. To import SciPy's would hold up agents in this process.
        np.minimum(hops, hops[via, :, None] + hops[via], out=hops)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(centred - centred.mean(axis=1, keepdims=True)) / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    points += 1e-3 * np.random.default_rng(0).standard_normal(points.shape)
    weights = 1 / np.where(hops > 0, hops**2, np.inf)
    spread = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(60):
        complex_points = points @ [1, 1j]
        pulls = weights * hops / np.maximum(np.abs(complex_points[:, None] - complex_points), 1e-9)
        np.fill_diagonal(pulls, 0)
        points = spread @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return list((points / np.abs(points).max()).round(4).tolist())
