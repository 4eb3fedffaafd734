"""Tables of motion, whose rows above the header say what the columns are.

These are DeepLabCut's predictions, TRC and Vicon marker files, and OpenSim's .sto and .mot files.
"""

import re
from itertools import dropwhile, pairwise

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wgpfr_bayes.data import tables, text
from wgpfr_bayes.data.readers.sheet import FILE, Sheet, text_column
from wgpfr_bayes.errors import InputError

_VICON_SECTIONS = {"Trajectories", "Model Outputs", "Devices", "Joints", "Segments"}
_OPENSIM_AXES = {"Quaternion": "wxyz", "Vec3": "xyz"}


def recognise(sheet: Sheet) -> None:
    """Apply what the title of a known layout says."""
    title = [list(dropwhile(lambda cell: not cell, row)) for row in sheet.title]
    rows = {row[0]: row for row in title}
    if "bodyparts" in rows and sheet.table.columns[0] == "coords":
        name = "DeepLabCut"
        _deeplabcut(sheet, rows)
    elif "Frame#" in rows:
        name = "TRC"
        _trc(sheet, title, rows["Frame#"])
    elif rows.keys() & _VICON_SECTIONS and list(sheet.table.columns[:2]) == ["Frame", "Sub Frame"]:
        name = "Vicon"
        _vicon(sheet, title)
    elif "endheader" in rows:
        name = "OpenSim"
        _opensim(sheet, title)
    else:
        return
    sheet.notes[:] = [note for note in sheet.notes if "above the header" not in note]
    sheet.guesses.append(f"the layout is that of {name}")
    sheet.curve = sheet.curve or FILE


def _deeplabcut(sheet: Sheet, rows: dict[str, list[str]]) -> None:
    """Three or four header rows: the network, maybe the animal, the body part, and the axis."""
    first, *columns = sheet.table.columns
    axes = [sheet.repeats.get(name, name) for name in columns]
    parts, animals = rows["bodyparts"][1:], rows.get("individuals", [first])[1:]
    parts, animals = _unmerged(parts, len(axes)), _unmerged(animals, len(axes))
    labels = list(zip(animals or [""] * len(axes), parts, axes, strict=False))
    if len(set(labels)) < len(columns) or not columns or not all(part for _, part, _ in labels):
        raise InputError("Its rows of body parts and of coords do not match. Export it again.")
    by_animal: dict[str, dict[str, str]] = {}
    for column, (animal, part, axis) in zip(columns, labels, strict=True):
        by_animal.setdefault(animal, {first: "frame"})[column] = f"{part}_{axis}"
    if len(by_animal) > 1 and "single" in by_animal:
        del by_animal["single"]
        sheet.notes.append("left out the body parts that belong to no animal")
    each = [sheet.table[list(names)].rename(columns=names) for names in by_animal.values()]
    if animals:
        sheet.curve = "individual"
        each = [
            table.assign(individual=text_column([animal] * len(table)))
            for animal, table in zip(by_animal, each, strict=True)
        ]
    sheet.table, sheet.time, sheet.repeats = pd.concat(each), "frame", {}
    for part in dict.fromkeys(parts):
        if group := tuple(f"{part}_{axis}" for axis in "xyz" if f"{part}_{axis}" in sheet.table):
            sheet.groups[part] = group
    if len(sheet.groups) >= 3 and all(len(group) == 2 for group in sheet.groups.values()):
        sheet.manifold, sheet.point = "kendall", sum(sheet.groups.values(), ())


def _unmerged(row: list[str], width: int) -> list[str]:
    """A workbook merges the cells that repeat a name."""
    filled = row[:1]
    for cell in (row + [""] * (width - len(row)))[1:] if row else ():
        filled.append(cell or filled[-1])
    return filled


def _trc(sheet: Sheet, title: list[list[str]], markers: list[str]) -> None:
    """Settings with their values below them, then each marker's name over its X, Y and Z."""
    names = [name for name in markers[2:] if name]
    axes = [f"{axis}{k}" for k in range(1, len(names) + 1) for axis in "XYZ"]
    if len(sheet.table.columns) != 2 + len(axes):
        raise InputError(
            f"It names {len(names)} marker(s), but has {len(sheet.table.columns)} columns, where "
            "the frame, the time and three for each marker should be. Export it again."
        )
    sheet.table, sheet.repeats = sheet.table.set_axis(["Frame#", "Time", *axes], axis=1), {}
    sheet.time = "Time"
    for k, name in enumerate(names):
        sheet.groups[tables.unused_name(name, sheet.groups)] = tuple(axes[3 * k : 3 * k + 3])
    sheet.markers = list(sheet.groups)
    for above, below in pairwise(title):
        settings = dict(zip(above, below, strict=False))
        _require_rows(sheet, settings.get("NumFrames"), "NumFrames")
        sheet.units |= dict.fromkeys(axes, settings["Units"]) if "Units" in settings else {}


def _vicon(sheet: Sheet, title: list[list[str]]) -> None:
    """A section's name, its frame rate, and each marker's name over its X, Y and Z."""
    section, rate, labels = [[""], [""], *title][-3:]
    labels, frames = list(filter(None, labels)), text.as_arrow(sheet.table["Frame"])
    several = text.matches(frames, "|".join(_VICON_SECTIONS)).any() or len(title) > 3
    if several or len(sheet.table.columns) != 2 + 3 * len(labels):
        raise InputError(
            "Of Vicon's exports, give one section alone, with X, Y and Z for each name. Export "
            "only the trajectories, or read the trial's C3D file."
        )
    name_markers(sheet, labels)
    sheet.time, sheet.units["Frame"] = "Frame", f"1/{rate[0]} s"
    sheet.markers = list(sheet.groups) * (section[0] == "Trajectories")


def name_markers(sheet: Sheet, labels: list[str]) -> None:
    """Name the last columns by these markers, without the subject if all have the same one."""
    if len({label.rpartition(":")[0] for label in labels if ":" in label}) == 1:
        labels = [label.rpartition(":")[2] for label in labels]
    for label in labels:
        label = tables.unused_name(label, sheet.groups)
        sheet.groups[label] = tuple(f"{label}_{axis}" for axis in "xyz")
    columns = sheet.expanded(tuple(sheet.groups))
    first = sheet.table.columns[: len(sheet.table.columns) - len(columns)]
    sheet.table, sheet.repeats = sheet.table.set_axis([*first, *columns], axis=1), {}


def _opensim(sheet: Sheet, title: list[list[str]]) -> None:
    """Settings as name=value. A cell may hold a vector, or a quaternion with w first."""
    pairs = (re.fullmatch(r"(\w+)[= ]+(.*)", " ".join(row).strip()) for row in title)
    settings = {pair[1]: pair[2] for pair in pairs if pair}
    for name in ("nRows", "datarows"):
        _require_rows(sheet, settings.get(name), name)
    sheet.time, *others = sheet.table.columns
    if angles := {"yes": "degrees", "no": "radians"}.get(settings.get("inDegrees", "").lower()):
        sheet.units |= {name: angles for name in others if not re.search("_t[xyz]$", name)}
    if not (axes := _OPENSIM_AXES.get(settings.get("DataType", ""))):
        return
    columns = {sheet.time: sheet.table[sheet.time].array}
    pattern = r"^[~\[]*" + ",".join(rf"(?P<{axis}>[^,\[\]]+)" for axis in axes) + r"\]?$"
    for name in others:
        cells = text.as_arrow(sheet.table[name])
        parts = pc.extract_regex(cells, pattern)
        if (unread := np.array(pc.and_(parts.is_null(), cells.is_valid()))).any():
            raise InputError(
                f"Column {name!r} needs {len(axes)} numbers with commas between them in "
                f"{sheet.locate(int(unread.argmax()))}. Correct that cell."
            )
        sheet.groups[name] = tuple(f"{name}_{axis}" for axis in axes)
        columns |= {f"{name}_{axis}": text_column(pc.struct_field(parts, axis)) for axis in axes}
    sheet.table = pd.DataFrame(columns, index=sheet.table.index)
    sheet.manifold = "so3" if len(axes) == 4 else "euclidean"
    if len(others) == 1:
        sheet.point = sheet.groups[others[0]]


def _require_rows(sheet: Sheet, stated: str | None, setting: str) -> None:
    count = sheet.table.notna().any(axis=1).sum()
    if stated and re.fullmatch("[0-9]{1,12}", stated) and int(stated) != count:
        raise InputError(
            f"It has {count:,} rows, but its header says {setting} is {stated}. If the file was "
            "cut off, get a new copy; if you removed rows, correct that count."
        )
