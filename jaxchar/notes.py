"""What jaxchar tells a user beside a result: an assumption that it made, or a warning."""

from collections.abc import Iterable
from typing import Literal, Self

Level = Literal["info", "warning"]


class Note(str):
    """A sentence with a level and a code. It prints and joins as the sentence that users see.

    Attributes:
        level: `info` for an assumption, or `warning` for what limits the result.
        code: Names the kind of note, for programs. The wording may change, and this does not.
        text: The sentence, without its level.
    """

    level: Level
    code: str
    text: str

    def __new__(cls, level: Level, code: str, text: str) -> Self:
        note = super().__new__(cls, f"Warning: {text}" if level == "warning" else text)
        note.level, note.code, note.text = level, code, text
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[Level, str, str]]:
        return type(self), (self.level, self.code, self.text)

    def about(self, subject: str) -> "Note":
        """The same note, told of one file or part among several."""
        return Note(self.level, self.code, f"{subject}: {self.text}")


def info(code: str, text: str) -> Note:
    return Note("info", code, text)


def warning(code: str, text: str) -> Note:
    return Note("warning", code, text)


def warnings_among(notes: Iterable[Note]) -> list[Note]:
    return [note for note in notes if note.level == "warning"]
