"""Traffic without labels: flows, an unknown clock, odd flights, encounters and rolling forecasts.

WGPFR_DATA=FOLDER python -m benchmarks.traffic [NAME ...]
"""

import sys
import time
from functools import cache

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import wgpfr_bayes as wg
from benchmarks import tracks
from models import holdout

GLOBE = wg.geometry.resolve_manifold("sphere", columns=2)


def read(table: pd.DataFrame, time: str = "minutes") -> wg.Curves:
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="flight", time=time, point=["lat", "lon"]
    )


@cache
def flights() -> tuple[wg.Fit, wg.Curves]:
    training, test = holdout.split(tracks.flights(tracks.required_folder()))
    return wg.WGPFR("~ filed_route").fit(training, "map"), test


def flows() -> None:
    """On other seeds than those on which the constants of `cluster` were chosen."""
    for count, curves in [(1, 100), (1, 600), (2, 60), (3, 90), (5, 150), (8, 240), (12, 600)]:
        tables = [wg.datasets.traffic(count, curves, seed=seed) for seed in range(10, 20)]
        found = [wg.cluster(read(table)).cluster for table in tables]
        truths = [table.groupby("flight").flow.first() for table in tables]
        indices = list(map(adjusted_rand_score, truths, found))
        right = np.mean([each.nunique() == count for each in found])
        print(
            f"{count} flows, {curves} flights: right count in {right:.0%}, adjusted Rand index "
            f"{np.mean(indices):.3f}, at least {min(indices):.3f}"
        )
    many, began = read(tables[0]), time.perf_counter()
    wg.cluster(many)
    middle = time.perf_counter()
    wg.WGPFR().fit(many, "map")
    print(f"600 flights: {middle - began:.1f} s; one MAP fit {time.perf_counter() - middle:.1f} s")


def routes() -> None:
    fit, test = flights()
    training = fit.curves.assign(cluster=wg.cluster(fit.curves)["cluster"])
    at, given = holdout.task(test, "long")
    forecasts = {
        "told the route": fit.predict(at, given),
        "~ 1": wg.WGPFR().fit(training, "map").predict(at, given),
        "route unknown": fit.predict(at, given, unknown="filed_route"),
        "clusters": wg.WGPFR("~ cluster")
        .fit(training, "map")
        .predict(at, given, unknown="cluster"),
    }
    print("Cluster sizes", training.rows.per_curve(["cluster"]).cluster.value_counts().tolist())
    for name, forecast in forecasts.items():
        print(
            f"{name}: {holdout.error(at, forecast.mean):.1f} km, {forecast.contains(at).mean():.0%}"
        )


def ten_minutes() -> None:
    """All 168 flights, on the clock and without their routes."""
    table = pd.read_csv(tracks.required_folder() / "flights_iah_bos" / "flights.csv")
    training, test = holdout.split(read(table.rename(columns={"curve_id": "flight"})))
    training = training.assign(cluster=wg.cluster(training)["cluster"])
    for formula, unknown in {"~ 1": None, "~ cluster": "cluster"}.items():
        scores = wg.WGPFR(formula).fit(training, "map").rolling(test, 30, 10, unknown=unknown)
        print(formula, wg.studies.summarise(scores)[["rmse", "rmse_se", "coverage"]], sep="\n")


def clock() -> None:
    """Flights are picked up at 20% to 50% of their way, seen for ten fixes and forecast for 20."""
    fit, test = flights()
    table, rng = test.to_frame().drop(columns="progress"), np.random.default_rng(0)
    rows = table.groupby("curve_id").minutes
    first = (rows.size() * rng.uniform(0.2, 0.5, len(test))).astype(int)
    step = rows.cumcount() - table.curve_id.map(first)
    given, at = table[step.between(0, 9)], table[step.between(10, 29)]
    truth = test.take(step.between(10, 29).to_numpy())
    starts = test.times[(step == 0).to_numpy()]
    for unknown in ([], ["minutes"], ["minutes", "filed_route"]):
        shift = 500 * bool(unknown)
        moved = (each.assign(minutes=each.minutes + shift) for each in (at, given))
        began = time.perf_counter()
        forecast = fit.predict(*moved, unknown=unknown)
        error, covered = holdout.error(truth, forecast.mean), forecast.contains(truth).mean()
        print(f"{unknown}: {error:.1f} km, {covered:.0%}, {time.perf_counter() - began:.0f} s")
        if unknown:
            found = forecast.unknown("minutes")
            inside = np.mean((found.lower <= starts) & (starts <= found.upper))
            print(
                f"  start: off by {np.abs(found['mean'] - starts).mean():.3f}, {inside:.0%} inside"
            )


def odd_flights() -> None:
    """Four folds. Sideways is across the mean curve of the flight's route."""
    curves, rng, ranks = tracks.flights(tracks.required_folder()), np.random.default_rng(0), []
    for fold in range(4):
        held = curves.index % 4 == fold
        fit, test = wg.WGPFR("~ filed_route").fit(curves.take(~held), "map"), curves.take(held)
        squares = pd.Series(_sideways(fit, fit.curves)[1] ** 2)
        by_time = squares.groupby(np.round(fit.curves.times * 20) / 20).mean() ** 0.5
        deviation, local = squares.mean() ** 0.5, np.interp(test.times, by_time.index, by_time)
        across, jitter = _sideways(fit, test)[0], rng.normal(0, 3 / 6371, (len(test.times), 2))
        moves = {
            "unchanged": 0 * across,
            "3 sd sideways": 3 * deviation * across * (-1) ** test.index[:, None],
            "3 local sd sideways": 3 * local[:, None] * across * (-1) ** test.index[:, None],
            "100 km north": GLOBE.frame(test.points)[:, 1] * 100 / 6371,
            "3 km of jitter": GLOBE.vector(GLOBE.frame(test.points), jitter),
        }
        for name, move in moves.items():
            table = test.to_frame()
            table[["lat", "lon"]] = GLOBE.to_columns(GLOBE.project(test.points + move))
            ranks.append((fit.log_prob(table).filter(like="rank") < 0.05).assign(change=name))
    print(
        f"One sd is {6371 * deviation:.0f} km", pd.concat(ranks).groupby("change").mean(), sep="\n"
    )


def _sideways(fit: wg.Fit, curves: wg.Curves) -> tuple[np.ndarray, np.ndarray]:
    """At each row, the unit vector across the mean curve and the point's offset along it."""
    table = curves.to_frame()
    places = [np.clip(curves.times + step, 0, 1) for step in (0, -0.02, 0.02)]
    mean, before, after = (
        fit.predict(table.assign(progress=each), target="mean", use_training=False).mean
        for each in places
    )
    across = np.cross(before, after)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return across, np.sum((curves.points - mean) * across, axis=1)


def encounters() -> None:
    """Held-out storms as if all had formed at once, and flights as if all had left together."""
    training, storms = holdout.split(tracks.cyclones(tracks.required_folder()))
    fit, test = flights()
    cases = {
        "storms": (wg.WGPFR("~ season").fit(training, "map"), storms, "hours", 78, 168, 500),
        "flights": (fit, test, "minutes", 90, 130, 30),
    }
    for name, (fit, test, column, now, end, reach) in cases.items():
        table = test.select(test.ids[:48]).to_frame().drop(columns="progress", errors="ignore")
        given, times = table[table[column] <= now], np.linspace(now + (end - now) / 5, end, 400)
        at = pd.concat(
            given.groupby("curve_id").tail(1).assign(**{column: t}) for t in times[::399]
        )
        forecast = fit.predict(at, given)
        chances = forecast.passes_within(forecast, reach, samples=500).probability
        paths = {}
        for curve, rows in table.groupby("curve_id"):
            places = [np.interp(times, rows[column], rows[each]) for each in ("lat", "lon")]
            paths[curve] = GLOBE.from_columns(np.transpose(places))
        met = [6371 * GLOBE.dist(paths[a], paths[b]).min() <= reach for a, b in chances.index]
        bins = pd.cut(chances, [0, 0.02, 0.2, 0.5, 0.8, 1], include_lowest=True)
        both = pd.DataFrame({"stated": chances, "met": met}).groupby(bins, observed=True)
        print(name, both.mean().assign(pairs=both.size()).round(2), sep="\n")


def velocities() -> None:
    """Against the speed and the heading between two fixes, in the storms' second half week."""
    training, test = holdout.split(tracks.cyclones(tracks.required_folder()))
    at, given = holdout.task(test, "long")
    found = wg.WGPFR("~ season").fit(training, "map").predict(at, given).velocity(samples=500)
    before, after = test.points[np.roll(test.times > given.times.max(), -1)], at.points
    speeds = 6371 * GLOBE.dist(before, after) / 6
    east, north = GLOBE.coordinates(after, GLOBE.frame(after), -GLOBE.log(after, before)).T
    turns = (np.degrees(np.arctan2(east, north)) - found.heading_lower) % 360
    inside = {
        "speed": (found.speed_lower <= speeds) & (speeds <= found.speed_upper),
        "heading": turns <= found.heading_upper - found.heading_lower,
    }
    print(pd.DataFrame(inside).groupby(pd.cut(found.hours, [78, 90, 120, 168])).mean().round(2))


def rolling() -> None:
    """An update is timed on every 40th of the forecasts."""
    storms = tracks.cyclones(tracks.required_folder())
    training, test = (storms.take((storms.index % 8 < 3) == first) for first in (True, False))
    for method in ("map", "nuts"):
        fit = wg.WGPFR("~ season").fit(training, method, progress=False)
        fit.rolling(test.select(test.ids[:1]), 6, [12, 24, 48])
        began = time.perf_counter()
        table = fit.rolling(test, 6, [12, 24, 48]).query("model == 'fit'")
        together, issues = time.perf_counter() - began, list(table.groupby(["curve", "issued"]))
        seconds, gap = [], 0.0
        for (curve, now), rows in issues[::40]:
            one, began = test.select([curve]), time.perf_counter()
            at = one.take(np.isin(one.times, rows.time))
            forecast = fit.predict(at, one.take(one.times <= now))
            frame, plain = forecast.to_frame(), time.perf_counter() - began
            densities, _, _ = forecast.log_prob(at), forecast.contains(at), forecast.sample(200)
            seconds.append([plain, time.perf_counter() - began])
            names = ["lat", "lon", "major_km"]
            gap = max(gap, np.abs(frame[names].to_numpy() / rows[names].to_numpy() - 1).max())
            gap = max(gap, np.abs(densities - rows.log_density).max())
        plain, scored = together / len(issues) / np.median(seconds, axis=0)
        print(
            f"{method}: {len(issues)} forecasts in {together:.1f} s, which is {scored:.2f} of the "
            f"time of scored updates and {plain:.2f} of plain ones; largest difference {gap:.0e}"
        )


def main() -> None:
    jobs = [flows, routes, ten_minutes, clock, odd_flights, encounters, velocities, rolling]
    for job in jobs:
        if job.__name__ in (sys.argv[1:] or [job.__name__]):
            print(f"\n{job.__name__}", flush=True)
            job()


if __name__ == "__main__":
    main()
