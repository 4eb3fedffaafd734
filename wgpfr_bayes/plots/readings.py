"""How a point of each manifold is read as a few numbers that can be drawn over time."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3, SPD, Circle, Manifold, Simplex, Sphere
from wgpfr_bayes.geometry.flat import Flat
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.product import parts_of

MEAN_POINTS = 200


@dataclass(frozen=True)
class Readings:
    """Named functions of a point.

    Attributes:
        read: From (rows, *point shape) to (rows, names).
        circular: The positions of the names that are angles of period 360.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    read: Callable[[np.ndarray], np.ndarray]
    circular: tuple[int, ...] = ()

    def near(self, values: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The values, with each angle moved by whole turns to lie nearest to the reference."""
        turns = np.round((values - reference) / 360)
        return values - 360 * turns * np.isin(np.arange(len(self.names)), self.circular)

    def along(self, points: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """One curve's readings. Its angles start near the reference and never jump by a turn."""
        values = self.near(self.read(points), reference)
        values[:, self.circular] = np.unwrap(values[:, self.circular], period=360, axis=0)
        return values


def readings(curves: Curves, tangent: bool, euler: str) -> Readings:
    """Those of each part, side by side."""
    parts, each = parts_of(curves.manifold), list[Readings]()
    names, units, circular = list[str](), list[str](), list[int]()
    for part in parts:
        columns = curves.schema.point[part.columns]
        own = _of_part(
            part.manifold, columns, part.of(curves.points[curves.observed]), tangent, euler
        )
        circular += [len(names) + k for k in own.circular]
        names += own.names if own.names == columns else map(part.label, own.names)
        units += own.units
        each.append(own)

    def read(points: np.ndarray) -> np.ndarray:
        return np.hstack([own.read(part.of(points)) for part, own in zip(parts, each, strict=True)])

    return Readings(tuple(names), tuple(units), read, tuple(circular))


def _of_part(
    manifold: Manifold, columns: tuple[str, ...], seen: np.ndarray, tangent: bool, euler: str
) -> Readings:
    if tangent or not isinstance(manifold, SO3 | Sphere | SPD | Flat):
        centre = mean_point(manifold, seen)
        frame = manifold.frame(centre)

        def read(points: np.ndarray) -> np.ndarray:
            vectors = manifold.log(centre, points)
            return manifold.unit_scale * manifold.coordinates(centre, frame, vectors)

        unit = f"{manifold.unit} from the mean".strip()
        return Readings(manifold.coordinate_names, (unit,) * manifold.dim, read)
    if isinstance(manifold, SO3):
        return euler_readings(euler)
    if isinstance(manifold, Globe | Circle):
        last = len(columns) - 1
        return Readings(columns, ("degrees",) * len(columns), manifold.to_columns, (last,))
    unit = "share" if isinstance(manifold, Simplex) else ""
    return Readings(columns, (unit,) * len(columns), manifold.to_columns)


def mean_point(manifold: Manifold, points: np.ndarray) -> np.ndarray:
    """The Frechet mean of enough of the points to centre a picture."""
    return frechet_mean(manifold, points[:: -(-len(points) // MEAN_POINTS)])


def euler_readings(sequence: str) -> Readings:
    """The angles of a sequence as SciPy writes it: capitals are axes that turn with the body."""
    if not re.fullmatch(r"(?!.*(.)\1)([XYZ]{3}|[xyz]{3})", str(sequence)):
        raise InputError(
            'euler must be three axes such as "ZXY", in capitals if they turn with the body, '
            f"and none twice in a row. It is {sequence!r}."
        )
    names = [f"about {axis}" + " again" * (axis in sequence[:k]) for k, axis in enumerate(sequence)]

    def read(points: np.ndarray) -> np.ndarray:
        return SO3.to_rotation(points).as_euler(sequence, degrees=True)

    usual = ("yaw", "pitch", "roll")
    return Readings(usual if sequence == "ZYX" else tuple(names), ("degrees",) * 3, read, (0, 2))
