"""What the spaces without curvature have in common."""

from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.manifold import Manifold


class Flat(Manifold):
    """A space whose tangent vectors are the same at every point. A subclass writes Exp and Log."""

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        _, p, v, w = self._arrays(p, v, w)
        return w + 0 * (p + v)

    def frame(self, p: Array) -> Array:
        xp, p = self._arrays(p)
        return self._per_point(p, xp.eye(self.dim), trailing=2)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        _, p, v = self._arrays(p, v)
        return 0 * abs(p + v).sum(axis=-1)
