"""The small fits that each release leaves behind, and the answers that are kept beside them.

This uses public names alone, so that it runs against the release itself.
"""

import numpy as np
import numpyro.distributions as dist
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


def external():
    """Draws that came through `to_fit`, as a dict."""
    curves = simulated()
    model = wg.WGPFR("~ group", kernel=k.Matern32(), basis=wg.BSpline(4))
    posterior = model.fit(curves, **SHORT).idata["posterior"]
    return model.program(curves).to_fit({n: v.values[0] for n, v in posterior.items()})


def extended():
    fit = fitted(simulated(curves=6), "nuts")
    fit.extend(draws=3)
    return fit


def own_priors():
    priors = {
        "amplitude": dist.TruncatedNormal(0.05, 0.1, low=0.0),
        "length_scale": dist.Gamma(4.0, 10.0),
        "noise": 0.01,
        "coefficients": dist.StudentT(4.0, 0.0, 0.3),
    }
    return fitted(simulated("euclidean"), "nuts", priors=priors)


def every_kernel():
    kernel = k.Matern12() * k.Envelope(2) + k.SquaredExponential("wind", name="w") + k.Constant()
    kernel += k.Linear("wind") + k.Matern52(name="slow") * k.Periodic(period=0.5) + k.Noise()
    return fitted(storms().rescale_time("lifetime"), formula="~ group + scale(year)", kernel=kernel)


CASES = {
    "globe-default": lambda: fitted(
        simulated(wg.geometry.Globe(), 12), "nuts", kernel=None, basis=None
    ),
    "globe-every-kernel": every_kernel,
    "globe-underscored-level": lambda: fitted(storms(("A", "__b", "c"))),
    "sphere-partial": lambda: fitted(simulated(own_times=True), "nuts", pooling="partial"),
    "sphere-ambient": lambda: fitted(simulated(), residuals="ambient"),
    "sphere-external": external,
    "sphere-extended": extended,
    "sphere-fixed-chart": lambda: fitted(simulated(seed=1), base=fitted(simulated())),
    "kendall-6-dimensions": lambda: fitted(simulated(wg.Kendall(5), 12), "nuts"),
    "spd-fourier": lambda: fitted(simulated("spd"), basis=wg.Fourier(3, period=1.5)),
    "spd-log-euclidean-flat": lambda: fitted(simulated(wg.SPD(3, "log-euclidean")), priors="flat"),
    "so3-pointwise": lambda: fitted(simulated("so3"), basis=wg.Pointwise(), base="point"),
    "euclidean-alternating": lambda: fitted(simulated("euclidean"), "alternating", pooling="none"),
    "euclidean-own-priors": own_priors,
}


def answers(fit):
    """Arrays by name, none of which depends on the order in which random numbers are drawn.

    The first curve's second half is predicted as part of that curve. Where all curves share their
    hyperparameters, it is predicted as a new curve too; otherwise that would take random numbers.
    """
    curves, results = fit.curves, {}
    first = curves.select(curves.ids[:1])
    late = np.arange(len(first.times)) >= len(first.times) // 2
    at, seen = first.take(late), first.take(~late)
    predictions = {"fitted": fit.predict(at, use_training=True)}
    posterior = fit.idata["posterior"]
    if "curve" not in posterior.dims:
        predictions["new"] = fit.predict(at, seen, use_training=False)
        predictions["unseen"] = fit.predict(at, target="curve", use_training=False)
    for name, prediction in predictions.items():
        region = prediction.to_frame().filter(regex="^(major|minor|bearing|training_curves)")
        results[f"{name} mean"] = prediction.mean
        results[f"{name} region"] = region.to_numpy(dtype=float)
        results[f"{name} density"] = prediction.log_prob(at.points)
    for term in fit.terms:
        for name, values in fit.effect(term, times=at.times).items():
            results[f"effect {term} {name}"] = values.to_numpy().astype(float)
    for name, draws in posterior.items():
        results[f"posterior mean {name}"] = draws.mean(("chain", "draw")).to_numpy()
    return results | {"trace": fit.trace.to_numpy(dtype=float)}
