"""KML. A placemark with a gx:Track is a curve, and so is a folder of time-stamped points."""

from xml.etree.ElementTree import Element

from wgpfr_bayes.data.readers import tracks
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.errors import InputError


def read(root: Element, options: Options) -> Sheet:
    placemarks = list(root.iter("Placemark"))
    tracked = [mark for mark in placemarks if mark.find(".//Track") is not None]
    found = [
        (mark.findtext("name"), [fix for track in mark.iter("Track") for fix in _fixes(track)])
        for mark in tracked
    ]
    used = len(tracked)
    if not found:
        for folder in root.iter():
            if fixes := [fix for mark in folder.findall("Placemark") if (fix := _stamped(mark))]:
                found.append((folder.findtext("name"), fixes))
                used += len(fixes)
    notes = []
    if others := len(placemarks) - used:
        notes.append(f"left out {others:,} placemark(s): not tracks")
    return tracks.to_sheet(found, notes, "a gx:Track, since a LineString has no times")


def _position(numbers: list[str]) -> tracks.Fix:
    """KML has longitude first. An empty position is a missing one."""
    if len(numbers) not in (0, 2, 3):
        raise InputError(
            f"The position {' '.join(numbers)[:60]!r} is not longitude, latitude and altitude. "
            "Correct it."
        )
    return dict(zip(("lon", "lat", "altitude"), numbers, strict=False))


def _fixes(track: Element) -> list[tracks.Fix]:
    whens, coords = track.findall("when"), track.findall("coord")
    if len(whens) != len(coords):
        raise InputError(
            f"A track has {len(whens)} <when> but {len(coords)} <gx:coord> elements, so times and "
            "positions cannot be paired. Export it again."
        )
    fixes = [
        {"time": when.text or ""} | _position((coord.text or "").split())
        for when, coord in zip(whens, coords, strict=True)
    ]
    for array in track.iter("SimpleArrayData"):
        name, values = array.get("name", "value"), array.findall("value")
        if len(values) != len(fixes):
            raise InputError(
                f"A track has {len(fixes)} points but {len(values)} values of {name!r}. "
                "Correct or delete that <gx:SimpleArrayData>."
            )
        for fix, value in zip(fixes, values, strict=True):
            fix.setdefault(name, value.text or "")
    return fixes


def _stamped(placemark: Element) -> tracks.Fix | None:
    time, place = placemark.findtext("TimeStamp/when"), placemark.findtext("Point/coordinates")
    if not time or not place:
        return None
    return {"time": time} | _position(place.split(","))
