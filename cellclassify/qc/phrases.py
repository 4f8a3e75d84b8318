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


def listing(items: Iterable[str], most: int = 8, distinct: bool = True) -> str:
    """The items in the form "a, b and c". A list of more than `most` ends in a count of the rest."""
    names = list(dict.fromkeys(items) if distinct else items)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def rounded(value: float, digits: int = 3) -> str:
    """A number rounded to this many significant digits, and never with an exponent if it is large."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"
