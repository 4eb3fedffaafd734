"""Curves from files. Each format's module turns bytes into a `Sheet`; the rest is shared."""

from wgpfr_bayes.data.readers.read import read_curves

__all__ = ["read_curves"]
