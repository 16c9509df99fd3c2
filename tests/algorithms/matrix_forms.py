"""The papers' equations for the whole swarm at once, one row for each agent. Nothing here imports `swarm`.

Each method is a generator of iterates, the start first.
"""

from itertools import count

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

AGENTS = ["a", "b", "c", "d", "e"]
EDGES = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (1, 4)]
N, D = len(AGENTS), 3
E = np.array([np.eye(N)[head] - np.eye(N)[tail] for head, tail in EDGES]).T
L = E @ E.T
DEGREE, (LAMBDA_2, LAMBDA_N) = L.diagonal().max(), np.linalg.eigvalsh(L)[[1, -1]]

_random = np.random.default_rng(5)
ROWS = _random.standard_normal((N, 6, D)) / 2
TARGETS = ROWS @ [0.6, 0.1, 0.9] + _random.standard_normal((N, 6)) / 2
SIGNS = np.where(TARGETS > 0, 1.0, -1.0)
RIDGE = 0.3
START = _random.dirichlet(np.full(D, 4.0), N)
HESSIANS = ROWS.transpose(0, 2, 1) @ ROWS + RIDGE * np.eye(D)
MU, BETA = np.linalg.eigvalsh(HESSIANS).min(), np.linalg.eigvalsh(HESSIANS).max()
W = np.array([[2.0, 0.5, 0.0], [0.5, 1.5, 0.3], [0.0, 0.3, 1.0]])


def squares(x):
    return np.einsum("nrd,nr->nd", ROWS, np.einsum("nrd,nd->nr", ROWS, x) - TARGETS) + RIDGE * x


def logistic(x):
    margins = SIGNS * np.einsum("nrd,nd->nr", ROWS, x)
    return np.einsum("nrd,nr->nd", ROWS, -SIGNS * expit(-margins)) + RIDGE * x


def logistic_hessians(x):
    p = expit(np.einsum("nrd,nd->nr", ROWS, x))
    return np.einsum("nrd,nr,nre->nde", ROWS, p * (1 - p), ROWS) + RIDGE * np.eye(D)


#: ∇φ and ∇φ*.
EUCLIDEAN = (lambda x: x, lambda z: z)
WEIGHTED = (lambda x: x @ W, lambda z: z @ np.linalg.inv(W))
ENTROPY = (lambda x: 1 + np.log(x), lambda z: np.exp(z - 1))
ON_SIMPLEX = (np.log, lambda z: softmax(z, axis=1))


def mirror_step(mirror):
    return lambda x, w, alpha: mirror[1](mirror[0](x) - alpha * w)


def shrinkage_step(theta):
    return lambda x, w, alpha: np.sign(x - alpha * w) * np.maximum(0, np.abs(x - alpha * w) - alpha * theta)


def noise(deviation, seed=0):
    """Each agent draws from a stream of its own, seeded by the scenario's seed and its rank."""
    streams = [np.random.default_rng([seed, rank]) for rank in range(N)]
    return lambda: deviation * np.array([stream.standard_normal(D) for stream in streams])


def integral_feedback(gradient, mirror, dt, g=1.0, k=1.0):
    """Sun and Shahrampour, equation 19."""
    x, y, z = START, np.zeros((N, D)), mirror[0](START)
    while True:
        yield x
        z, y = z - (gradient(x) + y + g * L @ x) * dt, y + k * L @ x * dt
        x = mirror[1](z)


def dual_feedback(gradient, mirror, eta1, eta2):
    """Sun, Fazlyab and Shahrampour, equation 18."""
    x, y, z = START, np.zeros((N, D)), mirror[0](START)
    while True:
        yield x
        z, y = z - eta1 * (gradient(x) + y) - eta2 * L @ z, y + eta2 * L @ z
        x = mirror[1](z)


def rlc(gradient, step, alpha, resistors, inductors, eta=lambda: 0):
    """Yu and Açıkmeşe, (RLC) and (co-RLC)."""
    e_l, l_r = E * np.sqrt(inductors), E * resistors @ E.T
    x, u = START, np.zeros((len(EDGES), D))
    while True:
        yield x
        x = step(x, l_r @ x + e_l @ u + gradient(x) + eta(), alpha)
        u = u + alpha * e_l.T @ x


def ergodic(iterates):
    yield next(iterates)
    seen = []
    for x in iterates:
        seen.append(x)
        yield np.mean(seen, axis=0)


def mirror_prox(gradient, step, alpha, inductor, eta=lambda: 0):
    """Yu and Açıkmeşe, remark 1. An iterate lasts for two exchanges."""
    e_l = E * np.sqrt(inductor)
    x, u = START, np.zeros((len(EDGES), D))
    while True:
        yield from (x, x)
        y, v = step(x, e_l @ u + gradient(x) + eta(), alpha), u + alpha * e_l.T @ x
        x, u = step(x, e_l @ v + gradient(y) + eta(), alpha), u + alpha * e_l.T @ y


def plain(gradient, step, alpha, eta=lambda: 0):
    """Yu and Açıkmeşe, section VI."""
    x, mixing = START, np.eye(N) - L / (1 + DEGREE)
    for k in count(1):
        yield x
        x = step(mixing @ x, gradient(mixing @ x) + eta(), alpha(k))


#: Agent a has ½‖x‖² − 0.2 ≤ 0 and NORMAL·x − 0.5 = 0. Agent d has Σ x − 1 ≤ 0.
NORMAL = np.array([1.0, -1.0, 0.5])


def constrained(gradient, mirror, dt, a, b, first, integral):
    """Equation 4.8 by Euler's method, with λ stepped in aλ + b ln λ, and with or without an integral term."""
    x, y, z = START, np.zeros((N, D)), mirror[0](START)
    lam, nu = np.full(2, first), first
    while True:
        yield x
        push = gradient(x) + L @ x + y
        push[0] += lam[0] * x[0] + nu * NORMAL
        push[3] += lam[1]
        w = a * lam + b * np.log(lam) + dt * np.array([x[0] @ x[0] / 2 - 0.2, x[3].sum() - 1])
        lam = np.exp([brentq(lambda t, w=w_i: a * np.exp(t) + b * t - w, -50, 9, xtol=1e-16) for w_i in w])
        z, y, nu = z - dt * push, y + integral * dt * L @ x, nu + dt * (NORMAL @ x[0] - 0.5)
        x = mirror[1](z)


def zgs(gradient, hessians, phi, h):
    """Lu and Tang, equation 28, as d/dt ∇f_i(x_i) = Σ_j φ_ij. ``phi`` belongs to the earlier end."""
    x, target = np.zeros((N, D)), np.zeros((N, D))
    while True:
        for _ in range(12):
            x = x - np.linalg.solve(hessians(x), (gradient(x) - target)[..., None])[..., 0]
        yield x
        for i, j in map(sorted, EDGES):
            change = h * phi(i, j, x[i], x[j])
            target[i] += change
            target[j] -= change


def relaxed_admm(rho, a):
    """On the least-squares costs, from zero: z_ij ← (1 − a) z_ij + a (2ρ x_j − z_ji)."""
    linked, x, z = (L < 0)[..., None], np.zeros((N, D)), np.zeros((N, N, D))
    systems = HESSIANS + rho * L.diagonal()[:, None, None] * np.eye(D)
    while True:
        yield x
        z = linked * ((1 - a) * z + a * (2 * rho * x[None] - z.transpose(1, 0, 2)))
        x = np.linalg.solve(systems, (z.sum(axis=1) - squares(0 * x))[..., None])[..., 0]


def gradient_tracking(gradient, alpha, omega):
    """Nedić, Olshevsky and Shi, algorithm 1 (DIGing). An iterate lasts for two exchanges."""
    mixing, x, s = np.eye(N) - omega * L, START, gradient(START)
    yield x
    while True:
        x, before = mixing @ x - alpha * s, x
        s = mixing @ s + gradient(x) - gradient(before)
        yield from (x, x)


def soft_threshold(width):
    return lambda z: np.sign(z) * np.maximum(np.abs(z) - width, 0)


def extra(gradient, alpha, omega, prox=lambda z: z):
    """Shi, Ling, Wu and Yin: EXTRA, and with a prox PG-EXTRA, as recursions over two iterates."""
    mixing = np.eye(N) - omega * L
    lazy, before, z = (np.eye(N) + mixing) / 2, START, mixing @ START - alpha * gradient(START)
    yield START
    while True:
        yield (x := prox(z))
        z, before = z + mixing @ x - lazy @ before - alpha * (gradient(x) - gradient(before)), x


def nids(gradient, alpha, omega, prox=lambda z: z):
    """Li, Shi and Yan, algorithm 1, with c = 1/2α."""
    lazy, before, z = np.eye(N) - omega * L / 2, START, START - alpha * gradient(START)
    yield START
    while True:
        yield (x := prox(z))
        z, before = z - x + lazy @ (2 * x - before - alpha * (gradient(x) - gradient(before))), x
