"""Rohlf's TPS landmark files, as tpsDig and geomorph write them.

A specimen starts with LM=n, or LM3=n in 3-D, and n lines of coordinates. CURVES= or OUTLINES= may
follow, each part with POINTS=n and n lines, and then keywords such as IMAGE=, ID= and SCALE=.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wgpfr_bayes.data.readers.files import require_shape
from wgpfr_bayes.data.readers.landmarks import SHAPES, column_names
from wgpfr_bayes.data.readers.sheet import FILE, Options, Sheet
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import InputError

START = re.compile(r"\s*LM3?\s*=", re.IGNORECASE)
_MISSING_CODES = (-1, -999, -9999)


@dataclass
class Specimen:
    line: int
    dim: int
    landmarks: list[list[float]] = field(default_factory=list)
    curves: list[list[float]] = field(default_factory=list)
    outlines: list[list[float]] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)


def read(content: str, options: Options) -> Sheet:
    specimens = _specimens(content)
    notes = []
    if any(one.outlines for one in specimens):
        notes.append("left out the OUTLINES: their points do not correspond between specimens")
    if any(one.curves for one in specimens) and not options.semilandmarks:
        notes.append("left out the CURVES: semilandmarks=True adds their points as landmarks")
    values = _coordinates(specimens, options.semilandmarks)
    _mark_missing(values, notes)
    scales = np.array([_scale(one) for one in specimens])
    if 0 < np.isnan(scales).sum() < len(scales):
        notes.append("SCALE is not applied, since some specimens lack it; shapes are unaffected")
    elif not np.isnan(scales).any():
        with np.errstate(over="ignore"):
            values *= scales[:, None, None]

    index = pd.Index([one.line for one in specimens], name="line")
    point = column_names(range(1, values.shape[1] + 1), values.shape[2])
    table = pd.DataFrame(values.reshape(len(values), -1), index, list(point))
    table.insert(0, "order", np.arange(len(table)))
    for name in ("id", "image", "comment", "variables"):
        if any(name in one.keywords for one in specimens):
            table[name] = [one.keywords.get(name) for one in specimens]
    return Sheet(table, notes, SHAPES[values.shape[2]], FILE, "order", point)


def _specimens(text: str) -> list[Specimen]:
    specimens: list[Specimen] = []
    target: list[list[float]] = []
    lacking = parts = 0
    for number, line in enumerate([*text.split("\n"), "LM=0"], 1):
        if not line.strip():
            continue
        keyword, equals, value = (part.strip() for part in line.partition("="))
        keyword = keyword.lower()
        if not equals and lacking:
            target.append(_landmark(line, number, specimens[-1].dim))
            lacking -= 1
        elif lacking or (parts and keyword in ("lm", "lm3", "curves", "outlines")):
            raise InputError(
                f"The specimen in line {specimens[-1].line} has fewer points or curves than it "
                "announces. Correct its LM=, CURVES= or POINTS=."
            )
        elif keyword in ("lm", "lm3"):
            specimens.append(Specimen(number, 3 if keyword == "lm3" else 2))
            target, lacking = specimens[-1].landmarks, _count(value, number)
        elif not equals or not specimens or (keyword == "points" and not parts):
            raise InputError(
                f"Line {number} has {show(line.strip())} where a keyword should be. "
                "Check the count in the LM=, CURVES= or POINTS= before it."
            )
        elif keyword in ("curves", "outlines"):
            target, parts = getattr(specimens[-1], keyword), _count(value, number)
        elif keyword == "points":
            lacking, parts = _count(value, number), parts - 1
        else:
            specimens[-1].keywords[keyword] = value
    return specimens[:-1]


def _count(value: str, line: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", value):
        raise InputError(f"Line {line} has {show(value)} where a count should be. Correct it.")
    return int(value)


def _number(word: str) -> float:
    return np.nan if word.upper() == "NA" else float(word.replace(",", "."))


def _landmark(line: str, number: int, dim: int) -> list[float]:
    try:
        return [_number(word) for word, _ in zip(line.split(), range(dim), strict=True)]
    except ValueError:
        axes = "x and y" if dim == 2 else "x, y and z"
        raise InputError(
            f"Line {number} has {show(line.strip())} where {axes} should be. Correct it."
        ) from None


def _scale(specimen: Specimen) -> float:
    try:
        scale = _number(specimen.keywords.get("scale") or "NA")
    except ValueError:
        scale = 0
    if scale <= 0 or np.isinf(scale):
        raise InputError(
            f"The specimen in line {specimen.line} needs a positive SCALE. Correct it."
        )
    return scale


def _coordinates(specimens: list[Specimen], semilandmarks: bool) -> np.ndarray:
    """(specimens, landmarks, 2 or 3), NaN for a specimen without any."""
    shapes = [one.landmarks + one.curves * semilandmarks for one in specimens]
    count, dim = next(((len(shape), len(shape[0])) for shape in shapes if shape), (0, 2))
    if count <= dim:
        raise InputError(
            f"A shape needs {dim + 1} or more landmarks, and it has {count}. If its points are in "
            "CURVES, pass semilandmarks=True."
        )
    require_shape(len(shapes), dim * count)
    values = np.full((len(shapes), count, dim), np.nan)
    for row, (shape, specimen) in enumerate(zip(shapes, specimens, strict=True)):
        if shape and specimen.dim != dim:
            raise InputError(
                f"The specimen in line {specimen.line} is in {specimen.dim}-D, but the first is in "
                f"{dim}-D. Put those with LM= and those with LM3= in separate files."
            )
        if len(shape) not in (0, count):
            raise InputError(
                f"The specimen in line {specimen.line} has {len(shape)} points, but the first has "
                f"{count}. Give all the same landmarks, with NA NA for a missing one."
            )
        values[row] = shape or np.nan
    return values


def _mark_missing(values: np.ndarray, notes: list[str]) -> None:
    """tpsDig writes a missing landmark as -1 -1, which among negative coordinates is a place."""
    coded = np.isin(values[..., 0], _MISSING_CODES) & (values == values[..., :1]).all(axis=-1)
    if coded.any() and (values[~coded] < 0).any():
        if not coded.all(axis=0)[coded.any(axis=0)].all():
            raise InputError(
                f"Specimen {coded.any(axis=1).argmax() + 1} has a landmark at {values[coded][0]}, "
                "which is ambiguous among other negative coordinates. If it is missing, write "
                "NA NA; if it is a place, change its last decimal."
            )
    elif coded.any():
        notes.append(f"{coded.sum():,} landmark(s) at {values[coded][0]} count as missing")
        values[coded] = np.nan
