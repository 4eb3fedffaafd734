"""Which coefficients are solved for subject by subject, and which together with B.

One grouping is the outer one, and each of its levels is a unit. A term is local if each of its
levels lies within one unit. Given the other, global coefficients, the units are independent.
"""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.chart.observations import Membership, Observations
from wgpfr_bayes.compilation import static
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.shapes import AnyArray

MAX_COEFFICIENTS = 3000
"""In one dense block."""
MAX_PRODUCTS = 100_000_000
"""The number of curves times the square of the number of columns that are solved together."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Nesting:
    """A position counts the columns of all terms, side by side. Padding is their number.

    Attributes:
        crossed: The columns of the global further terms.
        local: Each curve's columns among those of its unit.
        global_places: The positions of B's columns and of the crossed ones.
        local_places: The positions of each unit's columns.
        unit: That of each curve.
        cell: That of each curve. The curves of a cell have one unit and one lane.
        cells: The unit and the lane of each.
        slots: For each further term, the most levels in a unit, or 0 if it is global.
    """

    crossed: Float[AnyArray, "curves crossed"]
    local: Float[AnyArray, "curves local"]
    global_places: Int[AnyArray, " columns"]
    local_places: Int[AnyArray, "units local"]
    unit: Int[AnyArray, " curves"]
    cell: Int[AnyArray, " curves"]
    cells: Int[AnyArray, "2 cells"]
    slots: tuple[int, ...] = static()

    @classmethod
    def of(cls, data: Observations, lane: Int[AnyArray, " curves"], size: int) -> "Nesting":
        """`size` is the number of coefficients that each column brings to a dense block."""
        terms, count = data.design.shape[1], len(data.ids)
        unit, slots, together = outer_grouping(data)
        most = min(MAX_COEFFICIENTS // size, int(np.sqrt(MAX_PRODUCTS / len(unit))))
        if together > most:
            raise InputError(
                f"These groupings tie {together} columns together, and this model's limit is "
                f"{most}. One grouping may have any number of levels, but those that cross it "
                "count, and so do the levels within one of its own. Use a smaller basis, a kernel "
                "without Modes, or fewer groupings."
            )
        starts = terms + np.cumsum([0, *map(_width, data.memberships)])
        crossed, local = [np.zeros((count, 0))], [np.zeros((count, 0))]
        global_places, local_places = [np.arange(terms)], []
        for each, most, start in zip(data.memberships, slots, starts, strict=False):
            levels, columns = np.asarray(each.level), each.columns.shape[1]
            places = start + np.arange(_width(each)).reshape(-1, columns)
            if not most:
                crossed.append(_spread_out(each.columns, levels, len(places)))
                global_places.append(places.ravel())
                continue
            slot = _slots(unit, levels)
            local.append(_spread_out(each.columns, slot, most))
            table = np.full((unit.max() + 1, most, columns), starts[-1])
            table[unit, slot] = places[levels]
            local_places.append(table.reshape(len(table), -1))
        cells, cell = np.unique(np.stack([unit, lane]), axis=1, return_inverse=True)
        columns = np.hstack(crossed), np.hstack(local)
        places = np.hstack(global_places), np.hstack(local_places)
        return cls(*columns, *places, unit, cell.ravel(), cells, slots)


def outer_grouping(data: Observations) -> tuple[Int[np.ndarray, " curves"], tuple[int, ...], int]:
    """For the grouping that makes the least work: units, `slots` and the widest block's columns."""
    options = []
    for outer in data.memberships:
        unit = np.asarray(outer.level)
        slots = tuple(_most_levels(unit, np.asarray(each.level)) for each in data.memberships)
        pairs = list(zip(slots, data.memberships, strict=True))
        local = sum(most * each.columns.shape[1] for most, each in pairs)
        shared = data.design.shape[1] + sum(_width(each) for most, each in pairs if not most)
        work = shared**3 + (unit.max() + 1) * local * (local + shared) ** 2
        options.append((work, max(local, shared), unit, slots))
    _, columns, unit, slots = min(options, key=lambda option: option[0])
    return unit, slots, columns


def _width(membership: Membership) -> int:
    return int(membership.level.max() + 1) * membership.columns.shape[1]


def _most_levels(unit: np.ndarray, levels: np.ndarray) -> int:
    """In one unit, or 0 if a level spans two."""
    units = np.unique(np.stack([unit, levels]), axis=1)[0]
    return int(np.bincount(units).max()) if len(units) == len(np.unique(levels)) else 0


def _slots(unit: np.ndarray, levels: np.ndarray) -> Int[np.ndarray, " curves"]:
    """The rank of each curve's level among those of its unit."""
    (units, _), pair = np.unique(np.stack([unit, levels]), axis=1, return_inverse=True)
    return (np.arange(len(units)) - np.searchsorted(units, units))[pair.ravel()]


def _spread_out(columns: AnyArray, position: np.ndarray, count: int) -> np.ndarray:
    """Each curve's columns in the block at its position, and zeros in the other blocks."""
    result = np.zeros((len(columns), count, columns.shape[1]))
    result[np.arange(len(columns)), position] = columns
    return result.reshape(len(columns), -1)
