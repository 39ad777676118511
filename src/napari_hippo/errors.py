"""The one exception that users are meant to read."""


class HippoError(Exception):
    """Something the user can act on. The message names the cause and is shown as it is."""


class MachineryError(HippoError):
    """A failure of a disk, the memory or a cluster. It says nothing about a scan, whose earlier results stand."""


class UnreachableError(MachineryError):
    """A scan's bytes cannot be had: it is missing, forbidden, or was not fetched."""
