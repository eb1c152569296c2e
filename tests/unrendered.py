"""Reports whose figures are blank, for tests of a page's words or of the files that are written.

Rendering is most of a report's time. A test imports the fixture and asks for it:

    from tests.unrendered import unrendered  # noqa: F401

    @pytest.mark.usefixtures("unrendered")

A fixture of wider scope uses `with blank_figures():`. Neither reaches another process.
"""

import base64
from unittest import mock

import pytest

from jaxchar.output.drawing import Exhibit

_ONE_PIXEL = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABAQAAAAA3bvkkAAAACklEQVR4nGNoAAAAggCBd81ytgAAAABJRU5ErkJggg=="
)


def _blank_files(exhibit, *endings):
    return {f"{exhibit.kind}.{ending}": _ONE_PIXEL for ending in endings}


def blank_figures():
    return mock.patch.object(Exhibit, "files", _blank_files)


@pytest.fixture
def unrendered():
    with blank_figures():
        yield
