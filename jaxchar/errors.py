"""The one error that users are meant to see."""

import re
from os.path import isdir


class InputError(ValueError):
    """A file, table or setting cannot be used. The message says where, why and what to do."""


def without_folders(message: object) -> str:
    """An error as results keep it. People pass those on, so a file goes by its name alone."""
    text = str(message)
    starts = [word.start() for word in re.finditer(r"(?<![^\s'\"(])\S", text)]
    ends = [separator.end() for separator in re.finditer(r"(?<=\S)[/\\]", text)]
    kept, done = "", 0
    for start in starts:
        # Only the disk can tell a folder, whose name may hold spaces, from a unit such as cm/yr.
        folders = [end for end in ends if done <= start < end and isdir(text[start:end])]
        if folders:
            kept, done = kept + text[done:start], folders[-1]
    return kept + text[done:]
