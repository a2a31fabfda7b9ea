"""The errors that divseg raises on purpose."""


class InputError(ValueError):
    """A file, array or argument cannot be used. The message names it and the cause."""


class Cancelled(Exception):
    """The work stopped because its `CancelToken` was cancelled."""
