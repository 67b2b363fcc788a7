"""What can go wrong below the planner."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the place, the cause and the cure."""


class SimulatorError(RuntimeError):
    """A simulator failed, hung, or answered with something that is not a response."""
