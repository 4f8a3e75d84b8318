"""Ways to check warnings that do not depend on their wording."""

import re


def codes(holder):
    """The codes of the warnings of a video, a recording or a timing."""
    return [warning.code for warning in holder.warnings]


def numbers(warning):
    """The numbers that a warning quotes, apart from any in the name of the input that leads it."""
    text = warning.partition(": ")[2]
    return [float(number.replace(",", "")) for number in re.findall(r"\d+(?:[.,]\d+)*", text)]


def assert_cut_short(video, n_read, n_declared):
    assert (len(video), codes(video)[0]) == (n_read, "cut_short")
    assert numbers(video.warnings[0])[:2] == [n_read, n_declared]
