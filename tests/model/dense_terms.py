"""Every kind of term as one dense covariance, for curves in flat space.

Vectors run over the coordinates, and within each over the rows of a table.
"""

import numpy as np
import pandas as pd
import scipy.linalg

import wgpfr_bayes as wg
from tests import reference
from tests.reference import prior_covariance
from wgpfr_bayes.model.grid import JITTER


def nested_table(dim, subjects=5, seed=0):
    """Subjects `a` with sessions `b` and items `c`. Odd subjects' curves have their own times."""
    rng, rows = np.random.default_rng(seed), []
    for a in range(subjects):
        for k in range(2 + a % 3):
            times = np.linspace(0, 1, 6)
            if a % 2:
                times = np.r_[0, np.sort(rng.random(3 + k % 2)), 1]
            labels = {"a": f"s{a}", "b": k // 2, "c": (a + k) % 3, "x": rng.normal(), "g": a % 2}
            rows += [{"curve": 10 * a + k, "time": t, "v": rng.normal(t)} | labels for t in times]
    table = pd.DataFrame(rows)
    points = rng.normal(size=(len(table), dim)) + 2 * np.sin(4 * table[["time"]].to_numpy())
    return table.assign(**{f"y{c + 1}": points[:, c] for c in range(dim)})


def as_curves(table):
    point = list(table.filter(regex=r"^y\d"))
    return wg.Curves.from_frame(
        table, manifold="euclidean", curve="curve", time="time", point=point
    )


class DenseTerms:
    """`columns` gives the design of a table. `groupings` lists (columns, whether x has a slope)."""

    def __init__(self, model, training, values, columns, groupings):
        self.model, self.training, self.values = model, training, values
        self.columns, self.groupings = columns, groupings
        self.phi, axes = model.chart.phi, model.chart.axes
        self.dim = len(axes.scale)
        self.axes = [
            (min(a, axes.leading), np.outer(column, column))
            for a, column in enumerate((axes.rotation * axes.scale).T)
        ]

    def z(self, table):
        base = self.model.chart.base.at(table["time"].to_numpy()).points
        return (table.filter(regex=r"^y\d").to_numpy() - base).T.ravel()

    def x(self, table):
        rows = np.einsum("np,nk->npk", self.columns(table), self.phi(table["time"].to_numpy()))
        return np.kron(np.eye(self.dim), rows.reshape(len(table), -1))

    def prior(self):
        """The mean and the covariance of B."""
        prior = self.model.priors["coefficients"]
        return np.ravel(prior.loc), prior_covariance(prior)

    def firsts(self, table):
        return table.drop_duplicates("curve")

    def own(self, table, noisy=True):
        """The covariance of each curve's GP, modes and noise."""
        values, times, total = self.values, table["time"].to_numpy(), 0
        centred = table["g"].to_numpy() - self.firsts(self.training)["g"].mean()
        gp, noise = (np.exp(centred * values.get(n, 0)) for n in ("log_scale", "log_noise_scale"))
        same = same_level(table, ["curve"])
        for group, axis in self.axes:
            amplitude, length = values["amplitude"][group], values["length_scale"][group]
            block = same * np.outer(gp, gp) * reference.gram(times, times, amplitude, length)
            total += np.kron(axis, block + noisy * np.diag(noise * values["noise"][group]) ** 2)
        return total + self._modes("modes", table, same, gp[:, None])

    def shared(self, table):
        """The covariance of the levels' curves."""
        phi, nodes, total = self.phi(table["time"].to_numpy()), self.phi.nodes, 0
        root = np.sqrt(np.gradient(nodes))
        fit = np.linalg.pinv(root[:, None] * self.phi(nodes)) * root
        x = self.firsts(self.training)["x"]
        for by, slope in self.groupings:
            stem, same = "_".join(by), same_level(table, by)
            columns = np.c_[np.ones(len(table)), (table["x"] - x.mean()) / x.std(ddof=0)]
            columns = columns[:, : 1 + slope]
            for group, axis in self.axes:
                names = ["_length_scale", "_amplitude"] + ["_amplitude_x", "_coupling"] * slope
                value = {name: self.values[stem + name][group] for name in names}
                along = fit @ reference.gram(nodes, nodes, 1, value["_length_scale"]) @ fit.T
                across = np.array([[value["_amplitude"] ** 2]])
                if slope:
                    sizes, c = [value["_amplitude"], value["_amplitude_x"]], value["_coupling"][0]
                    across = np.outer(sizes, sizes) * scipy.linalg.toeplitz([1, c / np.hypot(1, c)])
                block = phi @ (along + JITTER * np.eye(len(along))) @ phi.T
                total += np.kron(axis, same * block * (columns @ across @ columns.T))
            total += self._modes(f"{stem}_modes", table, same, columns)
        return total

    def _modes(self, name, table, same, columns):
        if name not in self.values:
            return 0
        phi = self.phi(table["time"].to_numpy())
        loadings = np.einsum("rcpk,np,nk->rcn", self.values[name], columns, phi)
        loadings = loadings.reshape(len(loadings), -1)
        return np.tile(same, (self.dim, self.dim)) * (loadings.T @ loadings)

    def joint(self, table):
        """The mean and the covariance of z, with B integrated out."""
        x, (mean, covariance) = self.x(table), self.prior()
        return x @ mean, self.own(table) + self.shared(table) + x @ covariance @ x.T


def same_level(table, by):
    codes = table.groupby(by).ngroup().to_numpy()
    return codes[:, None] == codes
