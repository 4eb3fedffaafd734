"""What a fit shows while it works."""

from tqdm.auto import tqdm


def stage(name: str, shown: bool, iterations: int | None = None) -> tqdm:
    """A bar. Without `iterations` it is only the name, which goes when the stage ends."""
    if iterations is None:
        return tqdm(desc=name, bar_format="{desc} ...", leave=False, disable=not shown)
    return tqdm(desc=name, total=iterations, disable=not shown)
