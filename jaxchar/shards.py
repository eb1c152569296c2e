"""One task's share of a job array."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from jaxchar.errors import InputError

Item = TypeVar("Item")


class Shard(NamedTuple):
    """Number `number` of `total`, from 1. It takes every `total`th item, from its own place."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def own(self, items: Sequence[Item], what: str) -> list[Item]:
        if self.total > len(items):
            raise InputError(
                f"--shard {self} asks for more shards than the {len(items)} {what} that there are."
            )
        return list(items[self.number - 1 :: self.total])


def as_shard(given: object) -> Shard:
    """From `I/N`. Shard 0 is shard N, so that an array's tasks may count from 0 or from 1."""
    if found := re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(given)):
        number, total = map(int, found.groups())
        if number <= total and total > 0:
            return Shard(number or total, total)
    raise InputError(f"--shard must be I/N, with I from 1 to N, as in 3/8; not {given!r}.")
