"""The model with a Matern 3/2 kernel and default priors, in dense NumPy algebra."""

import numpy as np
from scipy import stats

from tests.reference import prior_covariance


class Dense:
    """z = X vec(B) + errors, for the rows' coordinates one after another."""

    def __init__(self, state):
        self.model, self.data, chart = state.model, state.data, state.model.chart
        self.draw = {name: value[0] for name, value in state.draws().items()}
        self.anchors, self.dim = chart.anchors_of(self.data), chart.manifold.dim
        design, phi = self.data.design[self.data.index], chart.phi(self.data.times)
        self.x = np.einsum("ab,np,nk->nabpk", np.eye(self.dim), design, phi)
        self.x = self.x.reshape(len(phi) * self.dim, -1)
        self.z = self.anchors.log(self.data.points).ravel() + self.x @ chart.coefficients.ravel()
        self.curve = np.repeat(self.data.index, self.dim)
        self.jacobians = np.bincount(self.data.index, self.anchors.log_jacobian(self.data.points))

    def covariance(self, curve, **changes):
        theta, rows, axes = self.draw | changes, self.data.index == curve, self.model.chart.axes
        times = self.data.times[rows]
        if self.model.spec.residuals == "ambient":
            directions = self.model.channels.frames(self.anchors)[rows]
        else:
            directions = np.tile(axes.rotation * axes.scale, (len(times), 1, 1))
        group = np.minimum(np.arange(directions.shape[2]), len(theta["noise"]) - 1)
        r = np.sqrt(3) * np.abs(times[:, None] - times)[..., None] / theta["length_scale"][group]
        matrix = theta["amplitude"][group] ** 2 * (1 + r) * np.exp(-r)
        matrix += theta["noise"][group] ** 2 * np.eye(len(times))[..., None]
        total = np.einsum("iac,ijc,jbc->iajb", directions, matrix, directions)
        return total.reshape(len(times) * self.dim, -1)

    def residuals(self, curve):
        return (self.z - self.x @ self.draw["coefficients"].ravel())[self.curve == curve]

    def given_others(self, curve, weights=None):
        """The curve's log density on the manifold, as a function of its covariance."""
        precision = np.linalg.inv(prior_covariance(self.model.priors["coefficients"]))
        score = 0
        for m, weight in enumerate(np.ones(len(self.data.ids)) if weights is None else weights):
            if m != curve:
                x, z = self.x[self.curve == m], self.z[self.curve == m]
                solved = np.linalg.solve(self.covariance(m) / weight, x).T
                precision, score = precision + solved @ x, score + solved @ z
        x, z = self.x[self.curve == curve], self.z[self.curve == curve]
        gain = np.linalg.solve(precision, x.T).T

        def log_density(covariance):
            total = stats.Covariance.from_cholesky(np.linalg.cholesky(gain @ x.T + covariance))
            return stats.multivariate_normal.logpdf(z, gain @ score, total) - self.jacobians[curve]

        return log_density
