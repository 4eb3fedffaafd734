"""The real tracks that benchmarks use, from the folder named by WGPFR_DATA."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg


def data_folder() -> Path | None:
    folder = os.environ.get("WGPFR_DATA")
    return Path(folder).resolve() if folder else None


def required_folder() -> Path:
    if (folder := data_folder()) is None:
        raise SystemExit("Set WGPFR_DATA to the folder of real data sets.")
    return folder


def _on_globe(table: pd.DataFrame, time: str) -> wg.Curves:
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="curve_id", time=time, point=["lat", "lon"]
    )


def flights(folder: Path) -> wg.Curves:
    """Houston to Boston on the four common routes, in each flight's share of its duration."""
    table = pd.read_csv(folder / "flights_iah_bos" / "flights.csv")
    table = table[table.filed_route.isin([f"FP_0000{k}" for k in range(1, 5)])]
    table = table.assign(duration=table.groupby("curve_id").minutes.transform("max"))
    return _on_globe(table, "minutes").rescale_time("duration")


def cyclones(folder: Path, first_week: bool = True) -> wg.Curves:
    """Atlantic storms: those with every six-hourly fix of their first week, or all in full."""
    table = pd.read_csv(folder / "cyclones_hurdat2" / "atlantic.csv")
    month = table.start_month
    table["season"] = np.select([month < 8, month <= 9], ["early", "peak"], "late")
    if first_week:
        table = table[(table.hours <= 168) & (table.hours % 6 == 0)]
        table = table[table.groupby("curve_id").hours.transform("size") == 29]
    return _on_globe(table, "hours")


def storks(folder: Path) -> wg.Curves:
    return _on_globe(pd.read_csv(folder / "birds_white_stork" / "storks.csv"), "days")


def seals(folder: Path) -> tuple[wg.Curves, wg.Curves]:
    """Two-week pieces with at least 60 Argos fixes, and the GPS fixes within their spans."""
    table = pd.read_csv(folder / "seals_argos_gps" / "seals.csv", parse_dates=["time"])
    hours = (table.time - table.time.min()) / pd.Timedelta(hours=1)
    piece = table.animal + " " + (hours // 336).astype(int).astype(str)
    table = table.assign(curve_id=piece, hours=hours % 336, error_km=table.semi_minor_m / 1000)
    argos, gps = table[table.source == "Argos"], table[table.source != "Argos"]
    argos = argos[argos.groupby("curve_id").hours.transform("size") >= 60]
    spans = argos.groupby("curve_id").hours.agg(["min", "max"]).reindex(gps.curve_id)
    gps = gps[gps.hours.between(spans["min"].to_numpy(), spans["max"].to_numpy())]
    return _on_globe(argos, "hours"), _on_globe(gps, "hours")
