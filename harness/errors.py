"""The failures that a user can act on. The command line prints them without a traceback."""

OUT_OF_MEMORY = "the solver exceeded the memory limit of {} MB"


class FoliobenchError(Exception):
    """The base class of every error that foliobench raises on purpose."""


class InputError(FoliobenchError, ValueError):
    """A name, flag, file or number cannot be used as given. A command exits with status 2."""


class RunError(FoliobenchError):
    """The work could not be completed, or measured nothing. A command exits with status 3."""


class DataUnavailableError(RunError):
    """A market's files are not in the data folder or the cache, and cannot be downloaded."""
