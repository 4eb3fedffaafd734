"""Tell a file's format from its content, and hand it to that format's reader."""

import re
from pathlib import Path

from wgpfr_bayes.data.readers import (
    atcf,
    c3d,
    delimited,
    excel,
    files,
    geojson,
    gpx,
    hurdat2,
    kml,
    markup,
    parquet,
    tps,
)
from wgpfr_bayes.data.readers.foreign import OWN_WAY
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.errors import InputError


def open_sheet(path: Path, data: bytes, options: Options) -> Sheet:
    """The file as its format's reader gives it."""
    if data.startswith(b"PAR1"):
        return parquet.read(data, options)
    if data.startswith(b"PK\x03\x04"):
        return excel.read(data, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected workbook. Save it as xlsx or CSV.")
    if files.suffix(path) == ".c3d" or re.match(rb"(?s)[\x01-\x09]P.\0", data):
        return c3d.read(data)
    if markup.START.match(data):
        files.require_size(len(data), files.MAX_DOCUMENT_BYTES)
        root = markup.parse(data, options.encoding)
        if root.tag not in ("gpx", "kml", "Document", "Folder"):
            raise InputError(f"It holds <{root.tag}>. Of XML formats, give GPX or KML. {OWN_WAY}")
        return (gpx.read if root.tag == "gpx" else kml.read)(root, options)
    content, encoding = files.as_text(data, options.encoding)
    sheet = _from_text(path, content, options)
    if not options.encoding and encoding.lower() not in ("ascii", "utf-8", "utf-8-sig"):
        sheet.guesses.insert(0, f"the encoding is {encoding}")
    return sheet


def _from_text(path: Path, content: str, options: Options) -> Sheet:
    start = content[:4096].lstrip()
    if start.startswith("{") or files.suffix(path) in (".json", ".geojson"):
        reader = geojson.read
    elif tps.START.match(start) or files.suffix(path) == ".tps":
        reader = tps.read
    elif hurdat2.STORM.match(start):
        reader = hurdat2.read
    elif atcf.RECORD.match(start):
        reader = atcf.read
    else:
        return delimited.read(content.encode(), options)
    files.require_size(len(content), files.MAX_DOCUMENT_BYTES)
    return reader(content, options)
