"""Dense, filtered curves with published results, from the folder named by WGPFR_DATA."""

from pathlib import Path

import pandas as pd

import wgpfr_bayes as wg


def _read(folder: Path, name: str, point: str) -> wg.Curves:
    table = pd.read_csv(folder / "biomechanics" / f"{name}.csv")
    return wg.Curves.from_frame(table, manifold="euclidean", curve="curve", time="t", point=[point])


def knee(folder: Path) -> wg.Curves:
    return _read(folder, "knee", "flexion")


def force(folder: Path) -> wg.Curves:
    return _read(folder, "ground_force", "force")


def arch(folder: Path) -> wg.Curves:
    return _read(folder, "arch", "angle")
