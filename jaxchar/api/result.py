"""What every entry point gives, and how to open it again."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING

import pandas as pd

from jaxchar.history.findings import Findings, is_a_fit
from jaxchar.output import pages
from jaxchar.records.tables import PathLike
from jaxchar.results import storage
from jaxchar.results.folders import locked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Findings):
    """A fire history for one record, several, or a network; a composite; or a comparison.

    `tables` holds every table by the stem of its CSV file, `draws` each record's posterior draws,
    `network_draws` a network's, and `run` the contents of run.json. `draw_marks` lets `save` keep
    the files of draws that it was opened beside.
    """

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each record."""
        return self.tables["summary"]

    @property
    def intervals(self) -> pd.DataFrame:
        """A row for each sample."""
        return self.tables["intervals"]

    @property
    def fires(self) -> pd.DataFrame:
        """A row for each listed fire."""
        return self.tables["fires"]

    @property
    def region(self) -> pd.DataFrame | None:
        """A network's regional quantities."""
        return self.tables.get("region")

    @property
    def composite(self) -> pd.DataFrame | None:
        """The records' charcoal as one curve."""
        return self.tables.get("composite")

    @property
    def converged(self) -> bool:
        """Whether every record was fitted and converged."""
        if "summary" not in self.tables:
            return True
        return bool(self.summary["converged"].all()) and not self.run.get("not_begun")

    def plot(self, record: str | None = None) -> "Figure":
        """The paper's three panels, for one record: by default the first.

        Of a composite or a comparison, it is the report's first figure.

        Args:
            record: The record's name.
        """
        from matplotlib import pyplot

        from jaxchar.output.figures import first_figure, plot_history

        if not is_a_fit(self.run):
            first = first_figure(self, record)
            figure = pyplot.figure(figsize=(first.width, first.height), layout="constrained")
            first.fill(figure)
            return figure
        figure, axes = pyplot.subplots(3, sharex=True, figsize=(10, 7), layout="constrained")
        plot_history(self, record, axes)
        return figure

    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        report: bool = True,
        draws: bool = True,
        log_axis: bool | None = None,
    ) -> None:
        """Write the tables, draws, figures and report. Earlier results stay whole on failure.

        A result that was opened without its draws leaves those in its own folder where they are.
        One from a version before 0.4 gets a plain page of its tables, and no figures.
        """
        result = self
        if log_axis is not None:
            result = replace(self, run=self.run | {"log_axis": log_axis})
        with locked(folder):
            storage.save(result, folder, overwrite=overwrite, report=report, draws=draws)

    def __repr__(self) -> str:
        return "\n".join(pages.overview(self))

    def _repr_html_(self) -> str:
        from jaxchar.output import report

        return report.notebook_html(self)


def as_result(findings: Findings) -> Result:
    return Result(**{part.name: getattr(findings, part.name) for part in fields(Result)})


def load(folder: PathLike, *, draws: bool = True) -> Result:
    """Open results saved by this or any earlier version; without `draws`, only the tables."""
    return as_result(storage.load(folder, draws=draws))
