"""The points of a C3D motion capture file, through ezc3d."""

import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from wgpfr_bayes.data.readers.motion import name_markers
from wgpfr_bayes.data.readers.sheet import FILE, Sheet
from wgpfr_bayes.errors import InputError

_NO_MARKERS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS")


def read(data: bytes) -> Sheet:
    try:
        import ezc3d
    except ImportError:
        raise InputError("Reading C3D needs ezc3d: pip install 'wgpfr-bayes[c3d]'.") from None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "trial.c3d").write_bytes(data)
        try:
            content = ezc3d.c3d(str(path))
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"It is not a readable C3D file ({error}). Export it again.") from None
    about, header = content["parameters"]["POINT"], content["header"]["points"]
    labels = [
        label for name in about if name.startswith("LABELS") for label in about[name]["value"]
    ]
    points = content["data"]["points"][:3].T
    first, last = struct.unpack_from("<2H", data, 6)  # ezc3d reports only the frames that it found
    if len(points) <= last - first:
        raise InputError(
            f"It ends after {len(points)} of its {last - first + 1} frames. Copy it again."
        )
    table = pd.DataFrame(points.reshape(len(points), 3 * points.shape[1]))
    table.insert(0, "time", (header["first_frame"] + np.arange(len(table))) / header["frame_rate"])
    sheet = Sheet(table, curve=FILE, time="time")
    name_markers(sheet, labels[: points.shape[1]])
    others = {label for name in _NO_MARKERS if name in about for label in about[name]["value"]}
    sheet.markers = [
        name for name, label in zip(sheet.groups, labels, strict=False) if label not in others
    ]
    for unit in about["UNITS"]["value"]:
        sheet.units = {column: unit for name in sheet.markers for column in sheet.groups[name]}
    return sheet
