"""Reference for ``curvature_sweeps.pyx``. The faces of b are treated as those of a, on the transpose."""

import numpy as np

from fastdeblur._reference import Array


def minmod(x: Array, y: Array) -> Array:
    return np.maximum(np.minimum(x, y), np.minimum(np.maximum(x, y), 0))


def slopes(u: Array) -> tuple[Array, Array]:
    """The slopes across and along the inner faces between rows."""
    padded = np.concatenate([u[:, :1], u, u[:, -1:]], axis=1)
    central = padded[:, 2:] - padded[:, :-2]
    return u[1:] - u[:-1], 0.5 * minmod(central[:-1], central[1:])


def face(p: Array, t: Array, w: Array, v: Array | None, beta: float) -> tuple[Array, Array, Array]:
    """g, D and F. ``v`` is None for the derived tangent."""
    g = np.sqrt(p * p + t * t + beta * beta)
    flux = (p - g * w) * (1 - w * p / g)
    if v is None:
        v = t / g
    else:
        flux += p * v * (v - t / g)
    return g, 1 + w * w + v * v, flux


def _frozen(u: Array, w: Array, other: Array, beta: float, averaged: bool) -> tuple[Array, Array, Array]:
    v = None
    if averaged:
        v = other[:-1] + other[1:]
        v[:, 1:] += v[:, :-1].copy()
        v *= 0.25
    return face(*slopes(u), w[:-1], v, beta)


def _divergence(down: Array, right: Array) -> Array:
    """From values on the inner faces."""
    out = np.zeros((len(right), down.shape[1]), down.dtype)
    out[:-1] += down
    out[1:] -= down
    out[:, :-1] += right
    out[:, 1:] -= right
    return out


def _cell_residual(
    state: Array, rhs: Array, penalty: float, beta: float, averaged: bool
) -> tuple[Array, tuple[Array, Array], tuple[Array, Array]]:
    """The residual of u, with g and D for each kind of face."""
    u, a, b = state
    ga, da, fa = _frozen(u, a, b, beta, averaged)
    gb, db, fb = _frozen(u.T, b.T, a.T, beta, averaged)
    return rhs[0] - u + penalty * _divergence(fa, fb.T), (ga, gb), (da, db.T)


def _face_residual(state: Array, rhs: Array, part: int, g: Array, weight: float, penalty: float) -> Array:
    """The residual of a (part 1), or of b transposed (part 2), on the inner faces."""
    turn = np.transpose if part == 2 else np.asarray
    u, bend = turn(state[0]), turn(_divergence(state[1, :-1], state[2, :, :-1]))
    rest = penalty * g * (u[1:] - u[:-1] - g * turn(state[part])[:-1]) + weight * (bend[1:] - bend[:-1])
    return rest + turn(rhs[part])[:-1] if len(rhs) > 1 else rest


def relax(
    state: Array, rhs: Array, weight: float, penalty: float, beta: float, averaged: bool, sweeps: int, workers: int
) -> None:
    for _ in range(sweeps):
        rest, lengths, (da, db) = _cell_residual(state, rhs, penalty, beta, averaged)
        da, db, diagonal = penalty * da, penalty * db, np.ones_like(rest)
        diagonal[:-1] += da
        diagonal[1:] += da
        diagonal[:, :-1] += db
        diagonal[:, 1:] += db
        red = rest / diagonal
        red[::2, 1::2] = red[1::2, ::2] = 0
        rest[:-1] += da * red[1:]
        rest[1:] += da * red[:-1]
        rest[:, :-1] += db * red[:, 1:]
        rest[:, 1:] += db * red[:, :-1]
        state[0] += rest / diagonal

        for part, w, g in ((1, state[1, :-1], lengths[0]), (2, state[2].T[:-1], lengths[1])):
            rest, diagonal = _face_residual(state, rhs, part, g, weight, penalty), 2 * weight + penalty * g * g
            odd = weight * rest[1::2] / diagonal[1::2]
            rest[:-1:2] += odd
            rest[2::2] += odd[: len(rest[2::2])]
            w += rest / diagonal


def residual(
    state: Array, rhs: Array, weight: float, penalty: float, beta: float, averaged: bool, out: Array, workers: int
) -> None:
    out[0], lengths, _ = _cell_residual(state, rhs, penalty, beta, averaged)
    out[1, :-1] = _face_residual(state, rhs, 1, lengths[0], weight, penalty)
    out[2, :, :-1] = _face_residual(state, rhs, 2, lengths[1], weight, penalty).T
    out[1, -1] = out[2, :, -1] = 0
