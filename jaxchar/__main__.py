"""The command as a process of its own, where it may take liberties."""

import gc

from jaxchar import cli

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def run() -> int:
    # Importing and tracing make many objects, and almost no garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        return cli.main(owns_process=True)
    finally:
        gc.freeze()  # Or Python would collect them all once more as it exits.


if __name__ == "__main__":
    raise SystemExit(run())
