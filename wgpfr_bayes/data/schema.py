"""What the columns of a table mean."""

from dataclasses import dataclass

PROGRESS = "progress"
HOUR = 3.6e9
"""Microseconds in an hour. Dates are read as microseconds since 1970, which float64 holds."""


@dataclass(frozen=True)
class Schema:
    """The roles of a table's columns, and how its clock becomes the model's time.

    A row's time is (clock reading - its curve's origin) / its curve's scale.

    Attributes:
        curve: The column of curve ids.
        time: The column that stands for the model's time: `clock`, or "progress" once rescaled.
        point: The columns of a point.
        time_unit: "hours" for dates and time spans; None for plain numbers and for progress.
        clock: The time column that the user gave.
        dated: Whether the clock holds dates.
        origin: A column of origins, one clock reading for all curves, or None.
        duration: The column that time was rescaled by, if any.
    """

    curve: str
    time: str
    point: tuple[str, ...]
    time_unit: str | None
    clock: str
    dated: bool = False
    origin: str | float | None = None
    duration: str | None = None

    @property
    def rescaled(self) -> bool:
        return self.time != self.clock

    @property
    def time_name(self) -> str:
        """What a plot calls the model's time."""
        if self.dated and not self.rescaled:
            return "time since start" if self.origin is None else "time since origin"
        return self.time

    @property
    def starts_at_first_row(self) -> bool:
        return self.origin is None and (self.dated or self.rescaled)

    @property
    def tick(self) -> float:
        """Clock readings in one unit of time before rescaling."""
        return HOUR if self.dated else 1.0
