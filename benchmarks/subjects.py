"""Real curves that come from subjects, from the folder named by WGPFR_DATA."""

from pathlib import Path

import pandas as pd

import wgpfr_bayes as wg


def snooker(folder: Path, step: int = 1, shots: int = 6) -> wg.Curves:
    """Arm shapes: every `step`-th point of the first `shots` shots of each of two sessions."""
    table = pd.read_csv(folder / "shapes_snooker" / "snooker.csv")
    table = table[(table.groupby("curve").cumcount() % step == 0) & (table.shot <= shots)]
    point = [axis + str(k) for k in (1, 2, 3) for axis in "xy"]
    return wg.Curves.from_frame(table, manifold="kendall", curve="curve", time="t", point=point)


def eeg(folder: Path) -> wg.Curves:
    table = pd.read_csv(folder / "spd_eeg" / "eeg_covariance.csv")
    point = ["s11", "s12", "s13", "s22", "s23", "s33"]
    return wg.Curves.from_frame(table, manifold="spd", curve="curve", time="ms", point=point)


def gait(folder: Path, step: int = 1, sessions: int = 1) -> wg.Curves:
    """Hip rotations at every `step`-th percent, from one in so many `sessions` of five cycles."""
    table = pd.read_csv(folder / "so3_gait_vespa" / "vespa.csv").query(f"pct % {step} == 0")
    table = table.assign(session=table.curve_id.str[:-1])
    table = table[table.groupby("session").ngroup() % sessions == 0]
    point = ["qw", "qx", "qy", "qz"]
    return wg.Curves.from_frame(table, manifold="so3", curve="curve_id", time="pct", point=point)


def rats(folder: Path) -> wg.Curves:
    table = pd.read_csv(folder / "shapes_rats" / "rats.csv")
    point = [axis + str(k) for k in range(1, 9) for axis in "xy"]
    return wg.Curves.from_frame(
        table, manifold="kendall", curve="curve_id", time="age_days", point=point
    )
