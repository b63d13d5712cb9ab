"""The errors that a user can fix."""


class UserError(Exception):
    """A mistake in the caller's input. Its text is one sentence, with the place and cause."""


class DeskError(UserError, ValueError):
    """A desk that cannot be read, is not valid, or has no solution. Also a `ValueError`."""
