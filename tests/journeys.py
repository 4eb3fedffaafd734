"""Simulated journeys on the globe, which fork to the north or the south and differ in duration."""

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from wgpfr_bayes import kernels

POINTS = 13
MODEL = wg.WGPFR("~ route", kernel=kernels.Matern32(), basis=wg.BSpline(9))


def journeys(count, seed, first_id=0):
    """They go east for a third of the way, and then two in three turn north."""
    rng, progress, tables = np.random.default_rng(seed), np.linspace(0, 1, POINTS), []
    s = 3**0.5 * np.abs(progress[:, None] - progress) / 0.5
    root = 0.25 * np.linalg.cholesky((1 + s) * np.exp(-s) + 0.01 * np.eye(POINTS))
    for k in range(count):
        side, duration = (-1 if k % 3 == 0 else 1), 10 * np.exp(0.1 * rng.normal())
        north, east = rng.normal(size=(2, POINTS)) @ root.T
        columns = {
            "id": first_id + k,
            "hours": progress * duration,
            "duration": duration,
            "route": "north" if side > 0 else "south",
            "lat": side * 9 * np.maximum(progress - 1 / 3, 0) ** 2 + north,
            "lon": 10 * progress + east,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def read(table):
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="hours", point=["lat", "lon"]
    )
    return curves.rescale_time("duration")


def first_rows(table, count):
    return table[table.groupby("id").cumcount() < count]
