"""The one exception that users are meant to read."""


class HippoError(Exception):
    """Something the user can act on. The message names the cause and is shown as it is."""
