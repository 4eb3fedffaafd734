"""Named tracks of fixes on the globe, as GPX, KML and GeoJSON hold them."""

from collections.abc import Sequence

from wgpfr_bayes.data.readers.sheet import Sheet, from_records, unused_name
from wgpfr_bayes.errors import InputError

Fix = dict[str, str]


def to_sheet(tracks: Sequence[tuple[str | None, list[Fix]]], notes: list[str], needs: str) -> Sheet:
    """One curve per track, even where two share a name. `needs` says what a track looks like."""
    records: list[Fix] = []
    names: set[str] = set()
    for count, (name, fixes) in enumerate(tracks, 1):
        label = (name or "").strip() or f"track {count}"
        label = unused_name(f"{label} ({count})" if label in names else label, names)
        names.add(label)
        start = {"track": label, "time": "", "lat": "", "lon": ""}
        records += [start | fix | {"track": label} for fix in fixes]
        if not fixes:
            notes.append(f"left out the track {label!r}: it has no points")
    if not any(record["time"].strip() for record in records):
        raise InputError(f"It has no track with times. Export it with {needs}.")
    table = from_records(records)
    sheet = Sheet(table, notes, "sphere", "track", "time", ("lat", "lon"))
    sheet.leave_out(table["time"].isna(), "without a time")
    return sheet
