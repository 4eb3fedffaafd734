"""Random numbers of a curve's or a level's own, whichever call it is sampled in."""

import hashlib
from typing import Any


def stream(*identity: Any) -> int:
    """What goes into a generator's seed, beside the user's. It is the same in every process."""
    return int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:8])
