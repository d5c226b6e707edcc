"""The errors that reach a user as one line and an exit code."""


class CoveyError(Exception):
    """Something failed. The message says what, and how to mend it where that is known."""

    exit_code = 1


class BadInput(CoveyError):
    """A file, line, field or flag cannot be used. The message names the place and the cause."""

    exit_code = 2
