"""Time fits, for docs/speed.md. Run it alone on the machine.

[WGPFR_DATA=FOLDER] python -m benchmarks.speed [NAME ...]
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from typing import Any

from benchmarks import baseline, tracks, workloads
from benchmarks.workloads import Figures


def fresh(job: Callable[..., Any], *argument_lists: tuple[Any, ...]) -> list[Any]:
    """Run a job in new processes, one for each list of arguments, side by side."""
    with ProcessPoolExecutor(len(argument_lists), get_context("spawn")) as pool:
        return [f.result() for f in [pool.submit(job, *each) for each in argument_lists]]


@cache
def alone(job: Callable[..., Any], *arguments: Any) -> Any:
    return fresh(job, arguments)[0]


def rate(run: Figures) -> float:
    return run["ess"] / run["seconds"]


def told(run: Figures) -> str:
    return (
        "{seconds:.1f} s, {draws} draws, ESS {ess:.0f}, R-hat {rhat:.3f}, "
        "{divergences} divergences, {steps:.1f} steps per draw".format(**run)
    )


@cache
def plain_numpyro() -> Figures:
    runs = fresh(workloads.shared_baseline, (False,), (True,))
    for mass, run in zip(("diagonal", "dense"), runs, strict=True):
        figures = "{seconds:.0f} s, ESS {ess:.0f}, {steps:.0f} steps of {gradient_ms:.2f} ms"
        print(f"Baseline with {mass} mass: {figures.format(**run)}")
    return max(runs, key=rate)


def defaults() -> None:
    for name in workloads.DATA:
        seconds = alone(workloads.default, name, "map")["seconds"]
        print(f"{name}: {told(alone(workloads.default, name))}; MAP {seconds:.1f} s")


def million() -> None:
    figures = "{seconds:.0f} s, {gigabytes:.1f} GB".format(**alone(workloads.million))
    print(f"1,000 curves x 1,000 own times by MAP: {figures}")


def shared() -> None:
    for name, run in zip(("cold", "warm"), alone(workloads.shared, 50, True), strict=True):
        print(f"50 x 100 shared times, {name}: {told(run)}")


def numpyro() -> None:
    ratio = rate(alone(workloads.shared, 50, True)[0]) / rate(plain_numpyro())
    print(f"50 x 100 shared times, cold: {ratio:.0f} x the baseline's effective draws a second")


def many() -> None:
    run, first = alone(workloads.shared, 5000, False)[0], alone(workloads.shared, 50, True)[0]
    print(f"5,000 curves: {told(run)}; {run['seconds'] / first['seconds']:.2f} x the time of 50")


def flights() -> None:
    run, seconds = (
        alone(workloads.plain, "flights"),
        alone(workloads.baseline_gradient, "flights"),
    )
    theirs = baseline.CORES / (seconds * plain_numpyro()["steps"])
    print(
        f"144 flights, Matern 3/2: {told(run)}; {rate(run) / theirs:.0f} x the baseline, "
        f"whose gradient takes {1e3 * seconds:.0f} ms"
    )


def subjects() -> None:
    few, run = (alone(workloads.with_subjects, count)["seconds"] for count in (50, 500))
    print(f"50 subjects by MAP: {few:.0f} s; 500 take {run / few:.1f} x the time")


def levels() -> None:
    grouping, factor = (alone(workloads.levels, f)["seconds"] for f in ("(1 | level)", "level"))
    print(f"200 levels by MAP: {grouping:.0f} s as a grouping, {factor:.0f} s as a factor")


def snooker() -> None:
    other = alone(workloads.snooker_baseline)
    theirs = other["ess"] / (baseline.TOTAL_DRAWS / baseline.CORES * other["steps"])
    theirs /= other["gradient"]
    print("Baseline: ESS {ess:.0f}, {steps:.0f} steps of {gradient:.3f} s".format(**other))
    for name, job in {"Matern 3/2": workloads.plain, "defaults": workloads.default}.items():
        run = alone(job, "snooker")
        print(f"Snooker, {name}: {told(run)}; {rate(run) / theirs:.0f} x the baseline")


def seals() -> None:
    plain, robust = (alone(workloads.seals, each)["seconds"] for each in (False, True))
    print(f"Seals, robust noise, MAP: {robust:.0f} s; {robust / plain:.1f} x the time of plain")


def folds() -> None:
    for name, default in {"one kernel": False, "defaults": True}.items():
        figures = "{seconds:.0f} s, {potentials} potentials compiled"
        print(f"Ten folds of storms, {name}: {figures.format(**alone(workloads.folds, default))}")


def tinygp() -> None:
    for size in ((20, 1000), (1000, 100)):
        ours = alone(workloads.gradient, *size)["seconds"]
        ratio = alone(workloads.tinygp_gradient, *size) / ours
        print(f"One gradient, {size}: {1e3 * ours:.1f} ms; tinygp takes {ratio:.1f} x as long")


def scaling() -> None:
    for sizes in (((20, 1000), (20, 10000)), ((100, 100), (1000, 100))):
        small, large = (alone(workloads.gradient, *size) for size in sizes)
        time, memory = (large[key] / small[key] for key in ("seconds", "megabytes"))
        print(
            f"One gradient, (curves, points) {sizes[0]} to {sizes[1]}: from "
            f"{1e3 * small['seconds']:.1f} ms, {time:.1f} x the time, {memory:.1f} x the memory"
        )


def shapes() -> None:
    run, first = alone(workloads.shapes), alone(workloads.shared, 50, True)[0]
    print(f"80 landmarks: {told(run)}; {run['seconds'] / first['seconds']:.1f} x the first row")


def replications() -> None:
    seconds = alone(workloads.replications, 100)
    ratio = sum(seconds) / seconds[0]
    print(f"100 replications by MAP: {sum(seconds):.0f} s; {ratio:.1f} x one cold fit")


def geomstats() -> None:
    figures = "geomstats {geomstats:.1f} s, our MAP {cold:.1f} s cold and {warm:.2f} s warm"
    print(f"50 x 100 shared times: {figures.format(**alone(workloads.beside_geomstats))}")


def main() -> None:
    simulated = [shared, many, million, scaling, tinygp, shapes, subjects, levels, replications]
    simulated += [geomstats, numpyro]
    real = [defaults, flights, snooker, seals, folds]
    rows = {row.__name__: row for row in [*simulated, *real]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(rows)}; by default all")
    names = parser.parse_args().names or list(rows)
    if unknown := set(names) - set(rows):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for name in names:
        if rows[name] in simulated or tracks.data_folder():
            rows[name]()
        else:
            print(f"Skipped {name}: set WGPFR_DATA to the folder of real data sets.")


if __name__ == "__main__":
    main()
