"""Best tracks (b-decks) of the Automated Tropical Cyclone Forecasting system, from NHC and JTWC.

A line is: basin, number, YYYYMMDDHH, minutes, technique, hours ahead, latitude, longitude, wind,
pressure, status and more. A fix has one line for each wind speed whose radii it gives.
"""

import re

import pandas as pd

from wgpfr_bayes.data.readers.foreign import OWN_WAY
from wgpfr_bayes.data.readers.sheet import Options, Sheet, from_records
from wgpfr_bayes.errors import InputError

RECORD = re.compile(
    r" *(?P<basin>[A-Z]{2}) *, *(?P<number>[0-9]{1,2}) *, *(?P<hour>[0-9]{10}) *,"
    r" *(?P<minute>[0-9]{0,2}) *, *(?P<technique>\w+) *,[^,\n]*,"
    r" *(?P<lat>[0-9]{1,3})(?P<ns>[NS]) *, *(?P<lon>[0-9]{1,4})(?P<ew>[EW]) *(?P<rest>,.*|$)",
    re.MULTILINE,
)
_AFTER_LONGITUDE = {"wind_kt": 1, "pressure_mb": 2, "status": 3, "name": 20}


def read(content: str, options: Options) -> Sheet:
    fixes: dict[tuple[str, str], dict[str, str]] = {}
    names: dict[str, str] = {}
    numbers, storm, previous, repeats = [], "", None, 0
    for number, line in enumerate(content.split("\n"), 1):
        if not line.strip():
            continue
        if not (found := RECORD.fullmatch(line)):
            raise InputError(f"Line {number} is no ATCF record. Correct it, or download it again.")
        if found["technique"] != "BEST":
            raise InputError(
                f"Line {number} is an ATCF forecast by {found['technique']}, and only best tracks "
                f"are read. Load an a-deck with pandas.read_csv. {OWN_WAY}"
            )
        if previous is None or _starts_a_storm(previous, found):
            storm = f"{found['basin']}{found['number'].zfill(2)}{_season(found)}"
        previous, fix = found, _fix(found)
        names[storm] = fix.pop("name") or names.get(storm, "")
        if (first := fixes.setdefault((storm, fix["time"]), fix)) is fix:
            numbers.append(number)
        elif (first["lat"], first["lon"]) == (fix["lat"], fix["lon"]):
            repeats += 1
        else:
            raise InputError(f"Line {number} gives a second position for one time. Delete one.")
    records = [{"curve_id": one, "name": names[one]} | fix for (one, _), fix in fixes.items()]
    table = from_records(records).set_axis(pd.Index(numbers, name="line"))
    notes = [f"left out the wind radii, and {repeats:,} line(s) that repeat a fix to give more"]
    return Sheet(table, notes, "sphere", "curve_id", "time", ("lat", "lon"), utc="time")


def _season(found: re.Match[str]) -> int:
    """In the southern hemisphere it runs from July to June, and has the year of its end."""
    southern = found["basin"] in ("SH", "SI", "SP") and int(found["hour"][4:6]) >= 7
    return int(found["hour"][:4]) + southern


def _starts_a_storm(previous: re.Match[str], found: re.Match[str]) -> bool:
    """Numbers start again each season, and a storm may last over the new year."""
    months = [12 * int(one["hour"][:4]) + int(one["hour"][4:6]) for one in (previous, found)]
    ids = [(one["basin"], int(one["number"])) for one in (previous, found)]
    return ids[0] != ids[1] or abs(months[1] - months[0]) > 1


def _fix(found: re.Match[str]) -> dict[str, str]:
    """Positions are in tenths of a degree. A wind or pressure of 0 or below is missing."""
    rest = dict(enumerate(cell.strip() for cell in found["rest"].split(",")))
    values = {name: rest.get(k, "") for name, k in _AFTER_LONGITUDE.items()}
    return {
        "time": f"{found['hour'][:8]}T{found['hour'][8:]}{found['minute'].zfill(2)}",
        "lat": f"{int(found['lat']) / 10}{found['ns']}",
        "lon": f"{int(found['lon']) / 10}{found['ew']}",
    } | {name: "" if re.fullmatch("0|-[0-9]+", value) else value for name, value in values.items()}
