"""The errors that a person can mend."""


class UserError(Exception):
    """A mistake in what was given. Its text is one sentence that names the place and the cause."""


class DeskError(UserError, ValueError):
    """A desk that cannot be run."""
