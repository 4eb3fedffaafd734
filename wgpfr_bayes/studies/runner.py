"""Running a study's numbered jobs, here or on an executor, into one table."""

import json
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing, contextmanager
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from wgpfr_bayes.errors import ConvergenceWarning, InputError
from wgpfr_bayes.progress import progress_bar
from wgpfr_bayes.runtime import SPAWN, precise
from wgpfr_bayes.studies.folder import Folder

Row = dict[str, Any]
Job = Callable[[int], list[Row]]
Location = str | os.PathLike[str] | None
OUTCOME = ("error", "warnings")

_ONE_AT_A_TIME = threading.RLock()
"""Python's warning filters are global, so a process runs one job at once."""


class StudyWarning(UserWarning):
    """Some of a study's fits failed or warned. The table says which."""


class Attempt:
    """A step towards some rows of the table, with whatever went wrong on the way."""

    def __init__(self, **labels: Any) -> None:
        self.labels = labels
        self.error: str | None = None
        self.warnings: list[str] = []

    def then(self, **labels: Any) -> "Attempt":
        """A further step, which inherits this one's labels, error and warnings."""
        step = Attempt(**self.labels, **labels)
        step.error, step.warnings = self.error, list(self.warnings)
        return step

    @contextmanager
    def recording(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for category in (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)  # These depend on what ran before.
            try:
                yield
            except Exception as error:
                self.error = f"{type(error).__name__}: {error}"
        self.warnings += [f"{w.category.__name__}: {w.message}" for w in caught]

    def rows(self, scores: list[Row]) -> list[Row]:
        """A failure, or a success without scores, still has one row."""
        outcome = {"error": self.error, "warnings": "\n".join(dict.fromkeys(self.warnings)) or None}
        return [self.labels | row | outcome for row in ([] if self.error else scores) or [{}]]


def seeds(seed: int, job: int, count: int) -> list[int]:
    """Independent seeds that depend on nothing but the study's seed and the job's number."""
    return (np.random.SeedSequence([seed, job]).generate_state(count) >> 1).tolist()


def run(
    job: Job,
    count: int,
    study: Mapping[str, Any],
    unit: str,
    folder: Location,
    executor: Any,
    progress: bool,
) -> pd.DataFrame:
    """The rows of jobs 0 to count - 1 in order, with the job's number in the column `unit`.

    `study` names everything that the results depend on.
    """
    pool = None if executor is None else _as_executor(executor)
    store = None if folder is None else Folder(folder, study)
    results = {k: store.load(k) if store else None for k in range(count)}
    missing = [k for k, rows in results.items() if rows is None]
    with (
        progress_bar(progress, total=count, initial=count - len(missing), unit=unit) as bar,
        closing(_finished(job, missing, pool)) as finished,
    ):
        for k, rows in finished:
            results[k] = rows
            if store:
                store.save(k, rows)
            bar.update()
    table = pd.DataFrame([{unit: k} | row for k, rows in results.items() for row in rows or ()])
    for name in OUTCOME:
        table[name] = table.pop(name).astype("string")
    _report(table, unit)
    return table


def _finished(
    job: Job, numbers: list[int], pool: Executor | None
) -> Generator[tuple[int, list[Row]], None, None]:
    if pool is None:
        yield from ((k, _perform(job, k)) for k in numbers)
        return
    try:
        packed = cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to the executor: {error}. Open files and connections "
            "inside your functions, or leave executor= out."
        ) from error
    futures = {pool.submit(_perform_packed, packed, k): k for k in numbers}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


def _perform_packed(packed: bytes, number: int) -> list[Row]:
    return _perform(cloudpickle.loads(packed), number)


def _perform(job: Job, number: int) -> list[Row]:
    """Rows go through JSON, so that fresh ones are the same as stored ones."""
    with _ONE_AT_A_TIME, precise():
        return json.loads(json.dumps(job(number)))


def _as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise InputError(f"JAX can hang in forked processes. {SPAWN}")
    return executor


def _report(table: pd.DataFrame, unit: str) -> None:
    keys = [name for name in (unit, "model") if name in table]
    fits = table.groupby(keys, sort=False)[list(OUTCOME)].first().reset_index()
    for column, verb in zip(OUTCOME, ("failed", "gave warnings"), strict=True):
        if len(texts := fits[column].dropna()):
            unconverged = texts.str.contains(ConvergenceWarning.__name__).sum()
            warnings.warn(
                f"{len(texts)} of {len(fits)} fits {verb}"
                + (f", and {unconverged} did not converge" if unconverged else "")
                + f". See the column {column!r}. The first, in {unit} "
                f"{fits[unit][texts.index[0]]}: {texts.iloc[0]}",
                StudyWarning,
                stacklevel=4,
            )
