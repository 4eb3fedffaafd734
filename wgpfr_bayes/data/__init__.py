"""Curves, the tables that they come from, and file readers."""

from wgpfr_bayes.data.alignment import align, read_points
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.retime import numeric_times
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.schema import Schema

__all__ = ["Curves", "Rows", "Schema", "align", "numeric_times", "read_points"]
