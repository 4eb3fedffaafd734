"""Formats that are not read: what a file seems to be, and how to get curves from it."""

import re
from pathlib import Path

from wgpfr_bayes.data.readers import files

# How the content starts, or the suffix; what that is; and what makes a table of it.
_FORMATS = (
    (rb"CDF[\x01\x02\x05]", ".nc", "netCDF", "xarray.open_dataset(path).to_dataframe()"),
    (rb"MATLAB \d", ".mat", "a MATLAB file", "scipy.io.loadmat"),
    (rb"\x89HDF", ".h5", "HDF5 or netCDF-4", "pandas.read_hdf, h5py or xarray.open_dataset"),
    (rb"GRIB|BUFR", ".grib", "GRIB or BUFR", "ecCodes"),
    (rb"\0\0\x27\x0a", ".shp", "a shapefile", "geopandas.read_file"),
    (
        rb"SQLite format",
        ".gpkg",
        "SQLite or a GeoPackage",
        "geopandas.read_file or pandas.read_sql",
    ),
    (rb"ARROW1|FEA1", ".feather", "an Arrow or Feather file", "pandas.read_feather"),
    (rb"\x93NUMPY", ".npy", "a NumPy array", "numpy.load"),
    (rb"\x80[\x02-\x05]", ".pkl", "a pickle", "pandas.read_pickle, if you trust its source"),
    (rb"(RD[AX]\d\n)?X\n\0\0\0", ".rds", "an R data file", "pyreadr.read_r"),
    (rb"<stata_dta>", ".dta", "a Stata file", "pandas.read_stata"),
    (rb"\$FL[23]", ".sav", "an SPSS file", "pandas.read_spss"),
    (rb"PK.{28}mimetype", ".ods", "an OpenDocument spreadsheet", "pandas.read_excel"),
    (rb"HIERARCHY\s", ".bvh", "BVH motion capture", "a BVH library"),
    (rb".{8}\.FIT", ".fit", "a Garmin FIT file", "fitdecode"),
    (rb".*<TrainingCenterDatabase", ".tcx", "a Garmin TCX file", "pandas.read_xml"),
    (rb"[$!](G[PNLA]|AI)[A-Z]{3},", ".nmea", "NMEA sentences", "pynmea2, or pyais for AIS"),
    (rb"A.*\nHFDTE", ".igc", "an IGC flight log", "aerofiles"),
    (rb"\s*\[\s*[\[{]", ".jsonl", "JSON, but not GeoJSON", "pandas.read_json"),
    (rb"(?i:\s*<(!doctype )?html)", ".html", "a web page, not the download", "pandas.read_html"),
    (rb"7z\xbc|Rar!|.{257}ustar", ".tar", "a 7z, rar or tar archive", "read_curves, once unpacked"),
)


def refusal(path: Path, data: bytes) -> str | None:
    """The message for a file that could not be read, if it seems to be in another format."""
    by_content = [one for one in _FORMATS if re.match(one[0], data[:1024], re.DOTALL)]
    by_name = [one for one in _FORMATS if one[1] == files.suffix(path)]
    if not (found := by_content or by_name):
        return None
    return f"It seems to be {found[0][2]}, which is not read. Load it with {found[0][3]}. {OWN_WAY}"


OWN_WAY = (
    "Any table with a row for each observation becomes curves through "
    "Curves.from_frame(table, manifold=..., curve=..., time=..., point=[...])."
)
