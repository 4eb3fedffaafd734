"""The file itself: netCDF-4 groups under a format version and a checksum."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import IO

import h5py
import numpy as np
import xarray as xr

from wgpfr_bayes.errors import InputError

VERSION = 3
"""Raise it with any change that an earlier release would misread, and go on reading the old."""

_FORMAT, _GROUPS, _CHECKSUM = "wgpfr_bayes_format", "wgpfr_bayes_groups", "wgpfr_bayes_sha256"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"

Groups = dict[str, xr.Dataset]
Location = str | os.PathLike[str]


def checked_path(path: Location) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f'Expected the path of a file, such as "fit.nc", not {path!r}.')
    return Path(os.path.expanduser(path))


def to_bytes(groups: Groups) -> bytes:
    """Made in memory, since HDF5 does not survive a full disk and leaves locks behind."""
    header = {_FORMAT: VERSION, _GROUPS: json.dumps(list(groups)), _CHECKSUM: _checksum(groups)}
    tree = {name: _with_plain_labels(group) for name, group in groups.items()}
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **tree}).to_netcdf(
        buffer, engine="h5netcdf"
    )
    return buffer.getvalue()


def from_bytes(contents: bytes, path: Path) -> Groups:
    return _read(io.BytesIO(contents), path)


def read_file(path: Path) -> Groups:
    try:
        with path.open("rb") as file:
            return _read(file, path)
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None


def _read(file: IO[bytes], path: Path) -> Groups:
    name = repr(str(path))
    foreign = InputError(f"{name} is not a fit of wgpfr_bayes. Give a file that Fit.save wrote.")
    damaged = InputError(f"{name} is cut off, damaged or changed since saving. Use another copy.")
    start = file.read(len(_SIGNATURE))
    if start != _SIGNATURE:
        raise damaged if _SIGNATURE.startswith(start) else foreign
    try:
        with h5py.File(file, "r") as root:
            header = {key: root.attrs.get(key) for key in (_FORMAT, _GROUPS, _CHECKSUM)}
        if header[_FORMAT] is None:
            raise foreign
        if (version := np.asarray(header[_FORMAT]).item()) > VERSION:
            raise InputError(
                f"{name} has format version {version}, and this release of wgpfr_bayes reads up "
                f"to {VERSION}. Upgrade wgpfr_bayes."
            )
        file.seek(0)
        with xr.open_datatree(file, engine="h5netcdf") as tree:  # type: ignore[arg-type]
            groups = {key: tree[key].to_dataset().load() for key in json.loads(header[_GROUPS])}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 and xarray report damage as almost any class of error
        raise damaged from error
    if _checksum(groups) != header[_CHECKSUM]:
        raise damaged
    for group in groups.values():
        group.set_close(None)
    return {key: group.drop_encoding() for key, group in groups.items()}


def _checksum(groups: Groups) -> str:
    """Of the numbers and the text attributes. Labels are for ArviZ: no result reads them."""
    digest = hashlib.sha256()
    for name, group in groups.items():
        digest.update(json.dumps([name, _texts(group.attrs)]).encode())
        for key in sorted(map(str, group.data_vars)):
            variable = group[key]
            digest.update(json.dumps([key, variable.shape, _texts(variable.attrs)]).encode())
            if variable.dtype.kind in "biuf":
                digest.update(
                    variable.to_numpy().astype(variable.dtype.newbyteorder("<")).tobytes()
                )
    return digest.hexdigest()


def _texts(attributes: dict) -> list[tuple[str, str]]:
    return sorted((key, value) for key, value in attributes.items() if isinstance(value, str))


def _with_plain_labels(group: xr.Dataset) -> xr.Dataset:
    """Labels that are not numbers become text that netCDF can hold."""
    labels = {}
    for name, coordinate in group.coords.items():
        if getattr(coordinate.dtype, "kind", "O") not in "biuf":
            texts = [
                str(label).replace("\0", r"\0").encode(errors="backslashreplace").decode()
                for label in coordinate.to_numpy().ravel()
            ]
            labels[name] = (coordinate.dims, np.array(texts, object).reshape(coordinate.shape))
    return group.assign_coords(labels)
