"""Errors that are shown to the user as they are, never as a traceback."""


class UserError(Exception):
    """A wrong call, file or setting. The message names the place and the remedy; commands exit 2."""
