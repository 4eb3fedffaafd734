"""What a check of the model reports."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One way in which the model does not suit the data.

    Attributes:
        kind: The name of the check, such as "autocorrelation".
        message: What was found, and what to change.
        curves: The ids of the curves concerned, worst first. Empty if it is about all of them.
    """

    kind: str
    message: str
    curves: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"
