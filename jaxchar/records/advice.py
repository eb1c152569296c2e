"""The shared readers advise the options of a record. Other files have other options, or none."""

import contextlib
from collections.abc import Iterator, Mapping

from jaxchar.errors import InputError

_WITHOUT_OPTIONS = {
    "Say which with --decimal comma or --decimal point": "Save it without thousands separators",
    "Name the encoding with --encoding": "Save it as UTF-8",
    "Name one of": "Keep only one of",
    " with --sheet": "",
}


def reworded(message: str, own: Mapping[str, str]) -> str:
    """`own` gives what this kind of file has in place of some advice."""
    for theirs, ours in {**_WITHOUT_OPTIONS, **own}.items():
        message = message.replace(theirs, ours)
    return message


@contextlib.contextmanager
def advice_for(own: Mapping[str, str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(reworded(str(error), own)) from error
