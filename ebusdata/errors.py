"""Errors in a user's input and in a simulator."""


class InputError(ValueError):
    """A file, setting or argument cannot be used.

    The message names the place (for a table, its file and row), the cause and the cure.

    Attributes
    ----------
    args : tuple of str
        The message, which `str(error)` also gives.
    """


class SimulatorError(RuntimeError):
    """A simulator failed, hung, or returned something that is not a valid response.

    Attributes
    ----------
    args : tuple of str
        The message, which `str(error)` also gives.
    """


class WorkerDied(SimulatorError):
    """Says nothing of the work itself, so a repeat tries that again."""
