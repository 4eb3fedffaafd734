"""Kendall's space of shapes in three dimensions.

A point is a pre-shape p of k x 3 numbers, and p R is the same shape for each rotation R. A tangent
vector v is horizontal: it is centred, tr(p'v) = 0, and p'v is symmetric. Geodesics are the great
circles along such vectors. The space is singular where the landmarks lie on a line.

For a symmetric S and the skew matrix [a] of a cross product, S [a] + [a] S = [L(S) a] with
L(S) = tr(S) I - S. For S = p'p that is the landmarks' tensor of inertia, which the code calls it.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853
from scipy.linalg import helmert

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import (
    Array,
    angle_over_sine,
    cos_and_sinc,
    dot,
    log_sinc,
    namespace,
    root,
)
from wgpfr_bayes.geometry.matrices import cholesky, eigenvalues, inverse, sandwich, symmetric
from wgpfr_bayes.geometry.preshapes import PreShapes, matrix_dot
from wgpfr_bayes.geometry.sphere import CUT_LOCUS

THINNEST = 1e-4
"""Landmarks are collinear if their width is less than this share of their length."""


class Kendall3D(PreShapes):
    """What `Kendall(landmarks, dim=3)` returns. JAX cannot trace `log`, `dist` and `transport`."""

    def __init__(self, landmarks: int) -> None:
        self.landmarks = whole_number(landmarks, "The number of landmarks in 3-D", 4)
        self.dim = 3 * self.landmarks - 7
        self.point_shape = (self.landmarks, 3)

    def __repr__(self) -> str:
        return f"Kendall({self.landmarks}, dim=3)"

    def log(self, p: Array, q: Array) -> Array:
        """The sphere's Log, after q is turned to lie closest to p."""
        p, q, margin = self._aligned(p, q)
        if np.any(margin < CUT_LOCUS):
            raise InputError(
                "Two shapes fit each other equally well in several rotations, so Log is not "
                "defined. Look for mirrored or reordered landmarks."
            )
        along = matrix_dot(p, q - p)
        across = q - p - along * p
        return angle_over_sine(matrix_dot(across, across), 1 + along) * across

    def dist(self, p: Array, q: Array) -> Array:
        p, q, _ = self._aligned(p, q)
        return 2 * np.arcsin(root(dot(q - p, q - p, 2)) / 2)

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """The sphere's transport, and the turns p [a] + v [b] that keep w horizontal."""
        _, p, v, w = (np.asarray(each) for each in self._arrays(p, v, w))
        p, v = np.broadcast_arrays(self.project(p), v)
        cos, sinc = cos_and_sinc(matrix_dot(v, v) / 4)
        moments = v.mT @ w
        spin = (moments - moments.mT)[..., [2, 0, 1], [1, 2, 0]]
        a, b = (np.cross(np.eye(3), spin[..., None, :] @ each.mT) for each in _turns(p, v))
        along = np.trace(moments, axis1=-2, axis2=-1)[..., None, None] * np.eye(3)
        return w + p @ (a - sinc * cos * along) + v @ (b - sinc**2 / 2 * along)

    def frame(self, p: Array) -> Array:
        """Helmert's contrasts, after a reflection for each of scaling and the three turns."""
        xp, p = self._arrays(p)
        p = self.project(p)
        axes = xp.asarray(np.kron(helmert(self.landmarks), np.eye(3)))
        for normal in (p, *(xp.cross(p, axis) for axis in xp.eye(3))):
            parts = axes @ normal.reshape(*p.shape[:-2], 3 * self.landmarks, 1)
            parts = parts / xp.linalg.norm(parts, axis=-2, keepdims=True)
            # Either side will do. Keeping to one makes the frame continuous nearly everywhere.
            side = xp.where(parts[..., :1, :] < -0.9, -1.0, 1.0)
            mirror = (parts.mT @ axes + side * axes[..., :1, :]) / (1 + side * parts[..., :1, :])
            axes = axes[..., 1:, :] - parts[..., 1:, :] * mirror
        return axes.reshape(*p.shape[:-2], self.dim, *self.point_shape)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        """The sphere's, and the cosines of the angles between the turns of p and those of q.

        (dim - 1) log sinc(r) + log det L(p'q) - (log det L(p'p) + log det L(q'q)) / 2
        """
        xp, p, v = self._arrays(p, v)
        p, q = self.project(p), self.exp(p, v)
        pq, pp, qq = (xp.log(abs(_det(_inertia(a, b)))) for a, b in ((p, q), (p, p), (q, q)))
        return (self.dim - 1) * log_sinc(dot(v, v, 2)) + pq - (pp + qq) / 2

    def _cut_share(self, p: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The geodesic is shortest until L(p'q) = cos(r) L(p'p) + sin(r) L(p'v) / r is singular."""
        p, length = self.project(p), self.norm(p, v)
        relative = sandwich(inverse(cholesky(_inertia(p, p))), -_inertia(p, v))
        return length / np.arctan2(length + np.finfo(float).tiny, eigenvalues(relative)[..., -1])

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        yield from super().faults(points)
        widths = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)
        reason = (
            "the landmarks are collinear, and 3-D shape space is singular there. Correct the "
            "point, or empty it."
        )
        yield widths[:, 1] < THINNEST * widths[:, 0], reason

    def _aligned(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        """The pre-shapes, with q turned and never reflected, and how clearly that turn is best."""
        p, q = self.project(np.asarray(p)), self.project(np.asarray(q))
        products = q.mT @ p
        left, values, right = np.linalg.svd(np.where(np.isnan(products), np.eye(3), products))
        signs = np.where(np.arange(3) == 2, np.sign(_det(left @ right))[..., None], 1.0)
        rotation = (left * signs[..., None, :]) @ right
        return p, q @ rotation, (values * signs)[..., 1:].sum(axis=-1)


def _det(a: Array) -> Array:
    return dot(a[..., 0], namespace(a).cross(a[..., 1], a[..., 2]))


def _inertia(a: Array, b: Array) -> Array:
    """L(a'b)."""
    return matrix_dot(a, b) * namespace(a, b).eye(3) - symmetric(a.mT @ b)


def _turns(p: np.ndarray, v: np.ndarray) -> np.ndarray:
    """(2, ..., 3, 3) The matrices that take m(0) to the a and b of `transport`.

    Along the geodesic g(s) = cos(r s) p + sin(r s) v / r, a parallel w has the velocity
    dw = -<dg, w> g + g [t] (Kim, Dryden, Le and Severn, 2021). With [m] = dg'w - w'dg,

        t = -L(g'g)^-1 m,   dm = L(dg'g) t,   da = cos(r s) t,   db = sin(r s) t / r.

    That is linear in three numbers of w, so one solution serves any number of vectors.
    """
    square = np.nan_to_num(matrix_dot(v, v))
    pp, pv, vv = _inertia(p, p), np.nan_to_num(_inertia(p, v)), np.nan_to_num(_inertia(v, v))
    pp = np.where(np.isnan(pp), np.eye(3), pp)
    start = np.zeros((3, *pp.shape))
    start[0] = np.eye(3)

    def rates(s: float, state: np.ndarray) -> np.ndarray:
        cos, sinc = cos_and_sinc(s**2 * square)
        sin, m = s * sinc, state.reshape(start.shape)[0]
        turn = -np.linalg.solve(cos**2 * pp + 2 * cos * sin * pv + sin**2 * vv, m)
        change = cos * sin * (vv - square * pp) + (cos**2 - square * sin**2) * pv
        return np.stack([change @ turn, cos * turn, sin * turn]).ravel()

    solver = DOP853(rates, 0, start.ravel(), 1, rtol=1e-11, atol=1e-11, first_step=1)
    while solver.status == "running":
        solver.step()
    if solver.status == "failed":
        raise InputError("A path between two shapes passes through collinear landmarks.")
    return solver.y.reshape(start.shape)[1:]
