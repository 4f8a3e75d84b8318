"""The one error that users are meant to see."""


class InputError(Exception):
    """An unusable file, setting or call. The message names the file, the cause and the remedy."""


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(
        f'{feature} needs the {extra} extra. In your clone of cellclassify, run: pip install ".[{extra}]"'
    )
