"""Simulated traffic on dates, and a small model of it."""

import wgpfr_bayes as wg
from wgpfr_bayes import kernels

MODEL = wg.WGPFR("~ flow", kernel=kernels.Matern32() + kernels.Linear(), basis=wg.BSpline(10))


def read(table, time="time"):
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="flight", time=time, point=["lat", "lon"]
    )


def rows(table, first, last):
    """Of each flight, counted from 0."""
    return table[table.groupby("flight").cumcount().between(first, last)]
