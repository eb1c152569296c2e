"""The one error that users are meant to see."""

import re

# A path may be mistyped, or another machine's, so it is known by its form. It may hold spaces.
_AFTER_FILE = r"(?::|, (?:site|sheet|row|column) )"
_FOLDER = rf"(?:[a-zA-Z]:)?(?:(?!\.[a-zA-Z]\w*, |'\W|{_AFTER_FILE}).)*[/\\]"
_NAME = r"(?:[^/\\:']|'\w)*"
_FOLDERS = re.compile(
    rf"^{_FOLDER}(?={_NAME}{_AFTER_FILE})"  # A message begins with its file,
    rf"|(?<=: )(?![^:]*\. ){_FOLDER}(?={_NAME}\.[a-zA-Z]\w*{_AFTER_FILE})"  # or goes on to one.
    rf"|(?<![^\s'\"(])(?=[/\\~]\S|[a-zA-Z]:[/\\]){_FOLDER}(?={_NAME}(?::|\.[a-zA-Z]))"  # Absolute.
    r"|[^\s'\"(]+[/\\](?=[^\s/\\]+\.[a-zA-Z])"  # Relative, within a sentence.
)


class InputError(ValueError):
    """A file, table or setting cannot be used. The message says where, why and what to do."""


def without_folders(message: object) -> str:
    """An error as results keep it. People pass those on, so a file goes by its name alone."""
    return _FOLDERS.sub("", str(message))
