"""The errors that reach a user as one line and an exit code."""

import shlex
import sys


class CoveyError(Exception):
    """Something failed. The message says what, and how to mend it where that is known."""

    exit_code = 1


class BadInput(CoveyError):
    """A file, line, field or flag cannot be used. The message names the place and the cause."""

    exit_code = 2


class MissingExtra(CoveyError):
    def __init__(self, extra: str, cause: str) -> None:
        # pip takes the extra's list from the installed Covey, be it a checkout or a wheel.
        command = f'{shlex.quote(sys.executable)} -m pip install "covey-slam[{extra}]"'
        super().__init__(f"{cause}: run `{command}`")
