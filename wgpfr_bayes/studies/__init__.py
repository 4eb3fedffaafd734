"""Studies made of many fits. They resume from a folder, and run on any executor."""

from wgpfr_bayes.studies.replication import replicate

__all__ = ["replicate"]
