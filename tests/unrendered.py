"""Reports whose figures are blank, for tests of a page's words or of the files that are written.

Rendering is most of a report's time. A test imports the fixture and asks for it:

    from tests.unrendered import unrendered  # noqa: F401

    @pytest.mark.usefixtures("unrendered")

A fixture of wider scope uses `with blank_figures():`. Neither reaches another process.
"""

import base64
import contextlib
from unittest import mock

import pytest
from matplotlib.figure import Figure

from jaxchar.output.drawing import Exhibit

_ONE_PIXEL = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABAQAAAAA3bvkkAAAACklEQVR4nGNoAAAAggCBd81ytgAAAABJRU5ErkJggg=="
)


@contextlib.contextmanager
def blank_figures():
    """The first figure of each kind is still plotted, so that a plot that cannot be is noticed."""
    plotted = set()

    def blank_files(exhibit, *endings):
        if exhibit.kind not in plotted:
            plotted.add(exhibit.kind)
            exhibit.fill(Figure())
        return {f"{exhibit.kind}.{ending}": _ONE_PIXEL for ending in endings}

    with mock.patch.object(Exhibit, "files", blank_files):
        yield


@pytest.fixture
def unrendered():
    with blank_figures():
        yield
