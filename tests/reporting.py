"""Curves from subjects in the plane, with known effects, modes and variances."""

import warnings

import numpy as np

import wgpfr_bayes as wg
from wgpfr_bayes import kernels

TIMES = np.linspace(0, 1, 8)
MODES = {
    "subject": 0.7 * np.column_stack([np.cos(3 * TIMES), np.sin(3 * TIMES)]),
    "curves": 0.5 * np.column_stack([TIMES, 1 - TIMES]),
}
NOISE = 0.1


def offsets(arm, age):
    rise = np.outer(arm == "c", 2 * TIMES)
    return np.stack([rise, 0 * rise + 0.02 * age[:, None]], axis=-1)


def curves():
    rng, subject = np.random.default_rng(1), np.arange(90) // 3
    arm, age = np.array(list("aabbc"))[subject % 5], rng.uniform(20, 60, 30)[subject]
    points = np.column_stack([3 * TIMES, np.sin(3 * TIMES)]) + offsets(arm, age)
    points += rng.normal(size=(30, 1, 1))[subject] * MODES["subject"]
    points += rng.normal(size=(90, 1, 1)) * MODES["curves"] + rng.normal(0, NOISE, points.shape)
    covariates = {"subject": subject, "arm": arm, "age": age}
    return wg.Curves.from_arrays(points, TIMES, manifold="euclidean", covariates=covariates)


def variances(curves):
    table = curves.to_frame().groupby("curve").first()
    means = offsets(table.arm.to_numpy(), table.age.to_numpy())
    subject, own = (np.sum(mode**2) / len(TIMES) for mode in MODES.values())
    explained = means.var(axis=0).sum(axis=1).mean()
    return {"covariates": explained, "subject": subject, "residual": own + 2 * NOISE**2}


def fit():
    model = wg.WGPFR("~ arm + age + (1 | subject)", kernel=kernels.Modes(2), basis=wg.BSpline(5))
    with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
        return model.fit(curves(), chains=2, draws=200, warmup=100, progress=False)
