"""Saving a fit as one netCDF file, and loading it."""

from wgpfr_bayes.posterior.storage.fits import read, write

__all__ = ["read", "write"]
