"""Curves, the tables that they come from, and file readers."""

from wgpfr_bayes.data.alignment import align, read_points
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.readers import read_curves
from wgpfr_bayes.data.retime import numeric_times
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.data.serial import curves_from_dataset, curves_to_dataset
from wgpfr_bayes.data.spreadsheet import write_csv

__all__ = [
    "Curves",
    "Rows",
    "Schema",
    "align",
    "curves_from_dataset",
    "curves_to_dataset",
    "numeric_times",
    "read_curves",
    "read_points",
    "write_csv",
]
