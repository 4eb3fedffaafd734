"""The table layouts of tracking sites and archives, recognised by their columns."""

import pandas as pd
import pyarrow.compute as pc

from wgpfr_bayes.data import text
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers import cells
from wgpfr_bayes.data.readers.sheet import FILE, Sheet, text_column
from wgpfr_bayes.data.tables import show_all
from wgpfr_bayes.errors import InputError

Names = dict[str, str]


def recognise(sheet: Sheet) -> None:
    """Apply what a known layout says about the sheet's columns."""
    names = {key(name): name for name in reversed(sheet.table.columns)}
    for signature, apply in _LAYOUTS:
        if set(signature.split()) <= names.keys():
            apply(sheet, names)
            return


def _track(sheet: Sheet, curve: str, time: str, lat: str, lon: str) -> None:
    sheet.manifold, sheet.timezone = "sphere", "UTC"
    sheet.curve, sheet.time, sheet.point = curve, time, (lat, lon)


def _ibtracs(sheet: Sheet, names: Names) -> None:
    """IBTrACS version 4. Its row of units is left out like that of any other table."""
    _track(sheet, names["sid"], names["isotime"], names["lat"], names["lon"])


def _movebank(sheet: Sheet, names: Names) -> None:
    """Movebank marks an outlier by visible = false, and undeployed tags by an empty animal."""
    if "visible" in names:
        hidden = text.matches(text.as_arrow(sheet.table[names["visible"]]), "(?i:false)")
        sheet.leave_out(hidden, "that Movebank marks as outliers")
    animal = names["individuallocalidentifier"]
    nobody = sheet.table[animal].isna() & sheet.table[names["timestamp"]].notna()
    sheet.leave_out(nobody, "from a tag that was on no animal")
    _track(sheet, animal, names["timestamp"], names["lat"], names["lon"])


def _flightradar24(sheet: Sheet, names: Names) -> None:
    """One flight, with latitude and longitude in one cell."""
    position = text.as_arrow(sheet.table[names["position"]])
    parts = pc.extract_regex(position, r"^(?P<lat>[^,]+),(?P<lon>[^,]+)$")
    unread = pc.and_(parts.is_null(), position.is_valid()).to_numpy(zero_copy_only=False)
    if unread.any():
        raise InputError(
            f"Column {names['position']!r} needs 'latitude,longitude' in "
            f"{sheet.locate(int(unread.argmax()))}. Correct that cell."
        )
    sheet.table = sheet.table.drop(columns=names["position"]).assign(
        **{name: text_column(pc.struct_field(parts, name)) for name in ("lat", "lon")}
    )
    _track(sheet, FILE, names["utc"], "lat", "lon")


def _opensky(sheet: Sheet, names: Names) -> None:
    """State vectors: seconds since 1970, and an aircraft's address in hexadecimal."""
    time, curve = names["time"], names["icao24"]
    sheet.table = sheet.table.copy()
    sheet.epoch = time
    for word in names.keys() & {"icao24", "squawk", "callsign"}:
        sheet.table[names[word]] = cells.words(
            text.trimmed(text.as_arrow(sheet.table[names[word]]))
        )
    if "callsign" in names:
        flights = _flights(sheet, sheet.table[curve], sheet.table[names["callsign"]])
        if flights.nunique() > sheet.table[curve].nunique():
            sheet.table[curve := "flight"] = flights
    _track(sheet, curve, time, names["lat"], names["lon"])


def _flights(sheet: Sheet, aircraft: pd.Series, signs: pd.Series) -> pd.Series:
    """Aircraft and callsign. A row whose callsign is blank or garbled goes with its neighbour."""
    aircraft, signs = aircraft.astype("string"), signs.astype("string")
    flights = aircraft + " " + signs
    rows_of_flight, rows_of_aircraft = (
        labels.map(labels.value_counts()).astype(float) for labels in (flights, aircraft)
    )
    garbled = rows_of_flight < rows_of_aircraft / 100
    if garbled.any():
        rare = show_all(signs[garbled].unique())
        sheet.notes.append(f"the callsign(s) {rare} are too rare to be flights of their own")
    filled = flights.mask(garbled).groupby(aircraft).ffill().groupby(aircraft).bfill()
    return filled.fillna(aircraft)


_LAYOUTS = (
    ("sid isotime lat lon", _ibtracs),
    ("individuallocalidentifier timestamp lat lon", _movebank),
    ("timestamp utc callsign position", _flightradar24),
    ("time icao24 lat lon", _opensky),
)
