"""What long work shows while it runs. A log that is no terminal gets none of it."""

from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress_bar(shown: bool, items: Iterable[Any] | None = None, **options: Any) -> tqdm:
    return tqdm(items, disable=None if shown else True, **options)


def stage(name: str, shown: bool, iterations: int | None = None) -> tqdm:
    """A bar. Without `iterations` it is only the name, which goes when the stage ends."""
    if iterations is None:
        return progress_bar(shown, desc=name, bar_format="{desc} ...", leave=False)
    return progress_bar(shown, desc=name, total=iterations)
