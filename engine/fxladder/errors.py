"""The errors that a person can mend."""


class UserError(Exception):
    """A mistake in the caller's input. Its text is one sentence, with the place and cause."""


class DeskError(UserError, ValueError):
    """A desk that cannot be read, is not valid, or has no solution. Also a `ValueError`."""
