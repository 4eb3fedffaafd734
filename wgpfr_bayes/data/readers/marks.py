"""What a source itself marks as no good, whichever kind of file carries its columns."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from wgpfr_bayes.data import text
from wgpfr_bayes.data.names import folded, key
from wgpfr_bayes.data.readers import numerals
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.data.time.dates import parse_dates

STALE_SECONDS = 15
"""OpenSky repeats an aircraft's last position for 300 seconds, and advises this limit."""
MIN_LIKELIHOOD = 0.6
"""DeepLabCut's default `pcutoff`."""

_TRUE, _FALSE = r"(?i:t|true|y|yes|wahr|vrai|1|1\.0)", r"(?i:f|false|no|falsch|faux|0|0\.0)"
_OUTLIERS = {"algorithmmarkedoutlier", "importmarkedoutlier", "manuallymarkedoutlier"}
_ANIMALS = ("individuallocalidentifier", "individualid")
_ONLY_MOVEBANK = {"individuallocalidentifier", "taglocalidentifier", *_OUTLIERS}
_ARGOS_CLASSES = ("argoslc", "lc", "locationclass", "locquality", "locationquality")
_AIS_NOT_AVAILABLE = {"sog": 102.3, "cog": 360, "heading": 511, "trueheading": 511}
_AIS_WRAPS = {"sog": 102.4, "cog": 409.6}
"""Marine Cadastre's files for some years have these fields as signed numbers."""
_NO_FIX = {
    "fix": "none",
    "(gps|gnss)?fix(quality|type)|gpsfix": "0|none",
    "valid(ity)?|(position|gps|fix)valid": f"V|{_FALSE}",
    "(gps|gnss)?(fix|valid|status|quality|mode).*": "(?i:no[ _-]?fix|invalid)",
    "(gps|gnss|fix).*": "(?i:failed)",
}
"""By the name of a receiver's column, its values without a fix."""
_NO_DATA = re.compile(
    r"-99+(\.9+|\.25)?|999+(\.9+)?|-?3276[78]|65535"
    r"|-?(1e\+(20|3\d)|9\.96921e\+36|3\.402823e\+38)"
)
"""To seven digits: runs of nines, the ends of 16 bits and of float32, and netCDF's fill values."""


def leave_out_rows(sheet: Sheet, options: Options) -> None:
    """Drop the rows that are no observation of a curve."""
    names = sheet.by_key

    def has(word: str, pattern: str) -> np.ndarray:
        if word not in names:
            return np.zeros(len(sheet.table), dtype=bool)
        return text.matches(text.as_arrow(sheet.table[names[word]]), pattern)

    if _is_movebank(sheet):
        flagged = np.any([has(word, _TRUE) for word in _OUTLIERS], axis=0)
        hidden = has("visible", _FALSE) | (flagged & ~has("manuallymarkedvalid", _TRUE))
        sheet.leave_out(hidden & ~has("visible", _TRUE), "that Movebank marks as outliers")
        if names.keys() & _ANIMALS:
            named = np.any([has(word, r"(?s).*\S.*") for word in _ANIMALS], axis=0)
            nobody = ~named & has("timestamp", ".+")
            sheet.leave_out(nobody, "from a tag that was on no animal")
    if "sid" in names:
        sheet.leave_out(has("tracktype", "(?i:.*spur.*)"), "of what IBTrACS marks as spur tracks")
        # IFLAG has a letter for each agency, with the USA first. P is an interpolated position.
        of_usa = any(key(name) == "usalat" for name in options.point)
        unreported = has("iflag", "[P_].*" if of_usa else "[P_]+")
        sheet.leave_out(unreported, "that IBTrACS has interpolated")
    on_globe = any(re.fullmatch(r"lat\d?|latitude.*", word) for word in names)
    for word in names:
        if re.fullmatch("(is)?(interp(olated)?|imputed)", word):
            sheet.leave_out(has(word, _TRUE), "that are interpolated")
        elif re.fullmatch(".*(source|status|flag|quality|fixtype)", word):
            sheet.leave_out(has(word, "(?i:interpolated|imputed)"), "that are interpolated")
        # The classes are 3, 2, 1, 0, A, B, Z and G for GPS.
        named = word in _ARGOS_CLASSES or (word == "quality" and "ptt" in names)
        likely = on_globe and word in ("fix", "class", "quality") and has(word, "[0-3]").any()
        if (named or likely) and not has(word, "[C-FH-Y]").any():
            sheet.leave_out(has(word, "Z"), "of Argos class Z, an invalid location")
        for name, values in _NO_FIX.items() if on_globe else ():
            if re.fullmatch(name, word):
                sheet.leave_out(has(word, values), "that the receiver marks as without a fix")


def _is_movebank(sheet: Sheet) -> bool:
    spellings = {folded(name).replace("_", "-").replace(".", "-") for name in sheet.names}
    names = sheet.by_key.keys()
    from_api = {"individualid", "tagid", "timestamp", "visible"} <= names
    return from_api or "location-long" in spellings or bool(_ONLY_MOVEBANK & names)


def empty_values(sheet: Sheet, options: Options) -> None:
    """Empty the values that are no good. Their rows stay, since the rest of them holds."""
    names, point = sheet.by_key, list(sheet.point or ())

    def numbers(name: str) -> np.ndarray:
        return numerals.loosely(sheet.table[name])

    def empty(columns: list[str], rows: np.ndarray, what: str) -> None:
        sheet.note_left_out(rows, what)
        for name in columns * bool(rows.any()):
            sheet.table[name] = sheet.table[name].mask(rows)

    if "icao24" in names and (age := _age_of_position(sheet)) is not None:
        what = f"stale position(s), over {STALE_SECONDS} seconds old by OpenSky's own record"
        empty(point, age > STALE_SECONDS, what)
    if "mmsi" in names and {"lat", "lon"} <= names.keys():
        place = [names["lat"], names["lon"]]
        nowhere = (numbers(place[0]) == 91) | (numbers(place[1]) == 181)
        place += [name for name in point if key(name) in ("lat", "lon")]
        empty(place, nowhere, "position(s) that AIS marks as not available")
        for word, code in _AIS_NOT_AVAILABLE.items():
            if (
                word in names
                and word in _AIS_WRAPS
                and (negative := numbers(names[word]) < 0).any()
            ):
                sheet.table[names[word]] = (
                    numbers(names[word]) + _AIS_WRAPS[word] * negative
                ).round(6)
                sheet.notes.append(
                    f"added {_AIS_WRAPS[word]} to negative values of {names[word]!r}"
                )
            if word in names:
                what = f"value(s) of {names[word]!r} that AIS marks as not available"
                empty([names[word]], numbers(names[word]) == code, what)
    for name, column in list(sheet.table.items()):
        if name not in (sheet.curve, sheet.time) and column.dtype.kind in "iuf":
            for code in _codes_for_no_data(column):
                empty([str(name)], (column == code).to_numpy(), f"value(s) {code:g} of {name!r}")
    for marker in sheet.markers:
        columns = sheet.groups[marker]
        hidden = np.all([numbers(name) == 0 for name in columns], axis=0)
        empty(list(columns), hidden, f"position(s) of {marker!r} at 0, 0, 0, where it was not seen")
    least = MIN_LIKELIHOOD if options.min_likelihood is None else options.min_likelihood
    for part, columns in sheet.groups.items():
        if f"{part}_likelihood" in sheet.table:
            what = f"position(s) of {part!r} with a likelihood below min_likelihood={least:g}"
            empty(list(columns), numbers(f"{part}_likelihood") < least, what)


def _codes_for_no_data(column: pd.Series) -> list[float]:
    """The usual codes that lie far from the other values, beside their spread and its own size."""
    if not (_is_code(column.min()) or _is_code(column.max())):
        return []
    values = np.unique(column.dropna())
    is_code = column.isin([*takewhile(_is_code, values), *takewhile(_is_code, values[::-1])])
    codes = column[is_code].unique()
    others = column[~is_code].dropna().astype(float)
    if others.empty:
        return [code for code in codes if code <= -999]
    low, high = others.min(), others.max()
    far = 2 * (high - low)
    return [code for code in codes if max(low - code, code - high) >= max(far, abs(code) / 2)]


def _is_code(value: float) -> bool:
    return bool(_NO_DATA.fullmatch(f"{value:.7g}"))


def _age_of_position(sheet: Sheet) -> np.ndarray | None:
    """Seconds since the position was received, in the names of OpenSky's database and API."""
    names = sheet.by_key
    received = [names[w] for w in ("lastposupdate", "timeposition", "lastposition") if w in names]
    now = [names[word] for word in ("time", "timestamp") if word in names]
    if not received or not now:
        return None
    return _seconds(sheet, now[0]) - _seconds(sheet, received[0])


def _seconds(sheet: Sheet, name: str) -> np.ndarray:
    """Seconds since 1970, from such a count or from dates in UTC."""
    column = sheet.table[name]
    if column.dtype.kind != "M":
        if not np.isnan(count := numerals.loosely(column)).all() or column.isna().all():
            return np.where(count > 1e11, count / 1000, count)
        column = parse_dates(column, sheet.locate)
    since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return since.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
