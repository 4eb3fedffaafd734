"""The error and the warnings that the package raises."""


class InputError(ValueError):
    """A mistake in the data or in an argument. The message names it and says what to do."""


class UnknownPart(InputError, KeyError):
    """A name in square brackets that is no part of a product. NumPy expects a KeyError there."""

    __str__ = InputError.__str__


class DataWarning(UserWarning):
    """The input was accepted, but it looks as if it was not what was meant."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it converged, so its numbers should not be used yet."""
