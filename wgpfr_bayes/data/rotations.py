"""Rotation matrices in a table, as the quaternions that SO(3) takes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from wgpfr_bayes.data import tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3

TOLERANCE = 0.02
"""Enough for entries that were rounded to two decimals."""


def are_matrices(manifold: Any, columns: Sequence[Any]) -> bool:
    return len(columns) == 9 and (isinstance(manifold, SO3) or str(manifold).lower() == "so3")


def with_quaternions(table: pd.DataFrame, columns: Sequence[Any]) -> tuple[pd.DataFrame, list[str]]:
    """The nine entries go by rows, unless their names number them otherwise, as in R11, R21."""
    tables.require(table, columns)
    digits = {name: re.sub(r"\D", "", str(name))[-2:] for name in columns}
    if len(set(digits.values())) == 9 and all(len(each) == 2 for each in digits.values()):
        columns = sorted(columns, key=digits.__getitem__)
    locate = tables.locator(table)
    matrices = np.array([tables.numbers(table[name], locate) for name in columns]).T.reshape(
        -1, 3, 3
    )
    present = ~np.isnan(matrices).any(axis=(1, 2))
    filled = np.where(present[:, None, None], matrices, np.eye(3))
    off = np.abs(filled @ filled.mT - np.eye(3)).max(axis=(1, 2))
    if (wrong := ~((off < TOLERANCE) & (np.linalg.det(filled) > 0))).any():
        raise InputError(
            f"The matrix in {locate(int(wrong.argmax()))} is no rotation: its rows must be "
            f"orthonormal and right-handed. Check the columns {tables.show_all(columns, 9)}."
        )
    quaternions = np.where(
        present[:, None], SO3.from_rotation(Rotation.from_matrix(filled)), np.nan
    )
    names = [tables.unused_name(f"q{axis}", table) for axis in "wxyz"]
    return table.assign(**dict(zip(names, quaternions.T, strict=True))), names
