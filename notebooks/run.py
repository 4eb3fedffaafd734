"""Run notebooks and store their output, without timestamps: python notebooks/run.py PATH..."""

import os
import sys

import nbformat
from nbclient import NotebookClient

os.environ.pop("MPLBACKEND", None)  # or the kernel would store no figures
for path in sys.argv[1:]:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, store_widget_state=False).execute()
    nbformat.write(notebook, path)
