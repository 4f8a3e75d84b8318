"""Phrases that many messages share."""

from collections.abc import Iterable

from cellclassify.naming import short_names


def count(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, such as "1 track" or "1,200 tracks"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def first_and_more(sources: Iterable[str]) -> str:
    """The short name of the first source, and how many others there are."""
    first, *others = sorted(short_names(set(sources)).values())
    return f"{first} and {len(others)} more" if others else first
