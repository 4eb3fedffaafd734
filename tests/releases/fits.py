"""The small fits that each release leaves behind, and the answers that are kept beside them.

This uses public names alone, so that it runs against the release itself.
"""

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from wgpfr_bayes import kernels as k

SHORT = {"chains": 2, "draws": 10, "warmup": 60, "progress": False}


def simulated(manifold="sphere", curves=8, points=8, **options):
    return wg.datasets.simulate(manifold, curves, points, **options).curves


def fitted(curves, method="map", formula="~ group", **options):
    model = wg.WGPFR(formula, **{"kernel": k.Matern32(), "basis": wg.BSpline(4)} | options)
    return model.fit(curves, method, **SHORT)


def storms(levels=("early", "late")):
    """Dated tracks over the date line, with a duration, a wind and a missing point."""
    rng, rows = np.random.default_rng(1), []
    for storm in range(9):
        track = np.array([15 + storm % len(levels), 174]) + rng.normal(1, 0.3, (8, 2)).cumsum(0)
        for step, (lat, lon) in enumerate(track):
            when = pd.Timestamp("2020-06-01", tz="UTC") + pd.Timedelta(hours=200 * storm + 6 * step)
            level, wind = levels[storm % len(levels)], rng.uniform(30, 90)
            rows.append((f"{storm:03}", when, lat, lon, level, 2000 + storm**2, wind, 42.0 + storm))
    columns = ["storm", "when", "lat", "lon", "group", "year", "wind", "lifetime"]
    table = pd.DataFrame(rows, columns=columns)
    table.loc[20, ["lat", "lon"]] = np.nan
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="storm", time="when", point=["lat", "lon"]
    )


def default(method):
    """Enough curves for estimated modes, and one group's lie further apart."""
    rng, times, wide = np.random.default_rng(0), np.linspace(0, 1, 10), np.arange(40) % 2
    bumps = np.exp(-(((times - [[0.1], [0.85]]) / 0.15) ** 2))
    sizes = (1 + 3 * wide) * rng.normal(size=40)
    values = np.outer(sizes, bumps[0] - bumps[1]) + rng.normal(0, 0.1, (40, 10))
    curves = wg.Curves.from_arrays(
        values[..., None], times, manifold="euclidean", covariates={"wide": wide}
    )
    return wg.WGPFR("~ wide").fit(curves, method, **SHORT)


def subjects():
    curves = simulated(wg.Kendall(4), 12, 6).assign(subject=np.arange(12) // 2)
    return fitted(curves, formula="~ group + (1 | subject)", basis=None)


def product():
    table = storms().to_frame().assign(sd=5.0).dropna()
    curves = wg.Curves.from_frame(
        table,
        manifold={"place": "sphere", "wind": "positive"},
        curve="storm",
        time="when",
        point={"place": ["lat", "lon"], "wind": "wind"},
    )
    return fitted(curves, noise=k.Noise(sd={"place": "sd"}))


CASES = {
    "default-map": lambda: default("map"),
    "default-nuts": lambda: default("nuts"),
    "kendall-checked-subjects": subjects,
    "product-known-errors": product,
    "sphere-model": lambda: fitted(simulated(), basis=None, uncertainty="model"),
}
"""What the next release saves that no earlier one did. Their folders have the rest."""


def answers(fit):
    """Arrays by name, of which only the "drawn" ones depend on the order of random numbers.

    The first curve's second half is predicted as part of that curve. Where all curves share their
    hyperparameters, it is predicted as a new curve too; otherwise that would take random numbers.
    So would any prediction under robust noise.
    """
    curves, results = fit.curves, {}
    first = curves.select(curves.ids[:1])
    late = np.arange(len(first.times)) >= len(first.times) // 2
    at, seen = first.take(late), first.take(~late)
    posterior = fit.idata["posterior"]
    robust = "noise_degrees_of_freedom" in posterior
    predictions = {} if robust else {"fitted": fit.predict(at, use_training=True)}
    if "curve" not in posterior.dims and not robust:
        predictions["new"] = fit.predict(at, seen, use_training=False)
        predictions["unseen"] = fit.predict(at, target="curve", use_training=False)
    for name, prediction in predictions.items():
        region = prediction.to_frame().filter(regex="^(major|minor|bearing|training_curves)")
        results[f"{name} mean"] = prediction.mean
        results[f"{name} region"] = region.to_numpy(dtype=float)
        results[f"{name} density"] = prediction.log_prob(at.points)
    for term in fit.terms:
        effect = fit.effect(term, times=at.times)
        if "degrees" in effect and np.isfinite(effect["degrees"]).all():  # checked bands are drawn
            for band in ("", "simultaneous_"):
                width = effect[f"{band}upper"] - effect[f"{band}lower"]
                results[f"drawn {term} {band}width"] = width.to_numpy()
            effect = effect[["mean", "length", "point", "raw", "raw_lower", "raw_upper"]]
        for name, values in effect.items():
            results[f"effect {term} {name}"] = values.to_numpy().astype(float)
    for name, draws in posterior.items():
        results[f"posterior mean {name}"] = draws.mean(("chain", "draw")).to_numpy()
    return results | {"trace": fit.trace.to_numpy(dtype=float)}
