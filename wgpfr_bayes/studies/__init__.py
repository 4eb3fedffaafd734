"""Studies made of many fits. They resume from a folder, and run on any executor."""

from wgpfr_bayes.studies.calibration import Calibration, calibrate
from wgpfr_bayes.studies.planting import power
from wgpfr_bayes.studies.replication import replicate
from wgpfr_bayes.studies.runner import StudyWarning
from wgpfr_bayes.studies.scores import summarise
from wgpfr_bayes.studies.shuffling import Placebo, placebo
from wgpfr_bayes.studies.validation import cross_validate

__all__ = [
    "Calibration",
    "Placebo",
    "StudyWarning",
    "calibrate",
    "cross_validate",
    "placebo",
    "power",
    "replicate",
    "summarise",
]
