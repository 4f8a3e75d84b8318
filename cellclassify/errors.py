"""The one error that users are meant to see."""


class InputError(Exception):
    """An unusable file, setting or call. The message names the file, the cause and the remedy."""
