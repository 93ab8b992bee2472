"""The failures that a user can act on. The command line prints them without a traceback."""

OUT_OF_MEMORY = "the solver passed the memory limit of {} MB"


class FoliobenchError(Exception):
    """Base of every error that foliobench raises on purpose."""


class InputError(FoliobenchError, ValueError):
    """A name, flag, file or number that cannot be used as given."""


class RunError(FoliobenchError):
    """Work that could not be completed, or that measured nothing."""


class DataUnavailableError(RunError):
    """Files that are in neither the data folder nor the cache, and cannot be downloaded."""
