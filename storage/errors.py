"""The errors that a user can act on. They are shown as one message, with no traceback."""


class FlexcastError(Exception):
    """Something failed for a reason that the message names."""

    exit_code = 1


class BadInputError(FlexcastError):
    """A file, setting or argument is wrong. The message gives the place, cause and remedy."""

    exit_code = 2
