"""Simulated flights in several flows that cross one airspace."""

import numpy as np
import pandas as pd

from wgpfr_bayes.arguments import whole_number

CENTRE = 47.0, 8.0
RADIUS, SPEED = 250.0, 13.0
"""Of the airspace in km, and of a usual flight in km a minute."""
KM_PER_DEGREE = 111.2


def traffic(flows: int = 4, curves: int = 120, points: int = 40, seed: int = 0) -> pd.DataFrame:
    """A table of flights, which enter the airspace within an hour and are lost at different times.

    Each flow has a heading, a place and a turn of its own. Each flight has a speed, a sideways
    offset and a slow wander of its own, and its fixes err by 100 m.

    Args:
        flows: Flights are dealt out to them in turn.
        curves: The number of flights.
        points: The most fixes of a flight, over 40 minutes. The shortest have half as many.
        seed: One seed gives one table.

    Returns:
        The columns `flight`, `flow`, `time`, `minutes` since the flight entered, `lat` and `lon`.
    """
    flows, count = whole_number(flows, "flows", 1), whole_number(curves, "curves", 1)
    points, rng = whole_number(points, "points", 2), np.random.default_rng(seed)
    headings = np.exp(2j * np.pi * (np.arange(flows) + rng.uniform(0, 0.6, flows)) / max(flows, 3))
    places, turns = rng.uniform(-60, 60, flows), rng.uniform(-0.8, 0.8, flows)
    tables = []
    for k in range(count):
        flow, length = k % flows, rng.integers((points + 1) // 2, points + 1)
        minutes = (np.arange(length) + rng.uniform(0, 0.3, length)) * 40 / points
        minutes -= minutes[0]
        steps = np.diff(minutes, prepend=0) * SPEED * rng.normal(1, 0.06)
        wander = np.cumsum(rng.normal(0, 0.004 * np.sqrt(40 / points), length))
        bearings = turns[flow] * np.clip((np.cumsum(steps) - RADIUS) / 60, 0, 1) + wander
        start = -RADIUS + 1j * (places[flow] + rng.normal(0, 4))
        km = headings[flow] * (start + np.cumsum(steps * np.exp(1j * bearings)))
        km += rng.normal(0, 0.1, (length, 2)) @ [1, 1j]
        lat = CENTRE[0] + km.imag / KM_PER_DEGREE
        columns = {
            "flight": f"F{k:04d}",
            "flow": f"flow {flow + 1}",
            "time": pd.Timestamp("2024-06-01 09:00")
            + pd.to_timedelta(np.round(rng.uniform(0, 60) + minutes, 3), unit="min"),
            "minutes": minutes.round(3),
            "lat": lat,
            "lon": CENTRE[1] + km.real / KM_PER_DEGREE / np.cos(np.radians(lat)),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
