"""Every real data set with at least 15 curves, and the formula that a user would give it."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

import wgpfr_bayes as wg
from benchmarks import biomechanics, spaces, subjects, tracks


def emg(folder: Path) -> wg.Curves:
    path = folder / "spd_emg" / "emg_covariance.csv"
    point = list(pd.read_csv(path, nrows=0).filter(regex=r"^s\d+$").columns)
    return wg.read_curves(path, manifold="spd", curve="curve_id", time="seconds", point=point)


def strikes(folder: Path) -> wg.Curves:
    """In the share of their duration, which is taken as known."""
    curves = wg.read_curves(folder / "shapes3d_kinect" / "kinect.csv", curve="curve")
    duration = curves.to_frame().groupby("curve")["frame"].transform("max")
    return curves.assign(duration=duration.to_numpy()).rescale_time("duration")


SETS: dict[str, tuple[Callable[[Path], wg.Curves], str]] = {
    "knee": (biomechanics.knee, "~ group"),
    "force": (biomechanics.force, "~ speed"),
    "arch": (biomechanics.arch, "~ condition + (1 | pair)"),
    "rats": (subjects.rats, "~ 1"),
    "bacteria": (spaces.bacteria, "~ delivery"),
    "winds": (spaces.winds, "~ season"),
    "cyclones": (tracks.cyclones, "~ season"),
    "flights": (tracks.flights, "~ filed_route"),
    "storks": (tracks.storks, "~ 1"),
    "seals": (lambda folder: tracks.seals(folder)[0], "~ 1"),
    "gait": (subjects.gait, "~ C(volunteer)"),
    "emg": (emg, "~ gesture"),
    "eeg": (subjects.eeg, "~ group + (1 | subject)"),
    "snooker": (subjects.snooker, "~ skill + (1 | subject)"),
    "strikes": (strikes, "~ action + (1 | subject)"),
}
