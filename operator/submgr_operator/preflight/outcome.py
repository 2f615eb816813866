"""A check returns what it found, or raises `Failed`."""


class Failed(Exception):
    """The text gives the cause and the cure."""
