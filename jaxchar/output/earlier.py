"""Results of formats 1 and 2: their tables, under one paragraph on what the numbers meant.

Today's words would misdescribe them, so they get no sentence or figure of their own.
"""

import pandas as pd

from jaxchar.errors import InputError, without_folders
from jaxchar.history.findings import FORMAT_VERSION, Findings
from jaxchar.output.drawing import title

MEANING = (
    "The numbers keep the meaning that they had then. In format 2, mean_fri is the mean interval "
    "between fire episodes: peaks of charcoal, from one or more fires near the lake or some "
    "kilometres off. It was taken from the draws, so it need not follow from the listed episodes, "
    "and zones that you did not give merely halve the record. "
    "In format 1 it took every peak for one fire, except under the pulses model, "
    "where it meant fires within 500 m, which charcoal fixes only to a factor of two or three, and "
    "where a network's was pooled with the other lakes. Format 1 also defined sni and "
    "probability_differ otherwise. In both formats, the withdrawn events model gave the interval "
    "between local fires, which it told from distant ones by size alone. Pulses had three more "
    "columns. local_fri, in format 2, was for fires within 500 m: do not publish it, since its "
    "bounds are too far apart. own_fri was a lake's FRI before pooling, and peak_interval the "
    "years for each listed peak; in format 2 both are copies of mean_fri. Ages are in cal yr BP, "
    "and bounds are 95% intervals. Fit the records again for a full report."
)


def is_earlier(result: Findings) -> bool:
    return int(result.run["format_version"]) < FORMAT_VERSION


def origin(result: Findings) -> str:
    """Which release made them, and how."""
    run, settings = result.run, result.run["settings"]
    if "kind" in run:
        what = f"a {run['kind']}"
    elif "detector" in settings:
        what = f"a fit by a detector of your own, {settings['model']}"
    else:
        what = f"a fit by the {settings['model']} model"
    release = f"jaxchar {run['versions']['jaxchar']} in format {run['format_version']}"
    return f"These are the tables of {what}, saved by {release}."


def warnings(result: Findings) -> list[str]:
    """Their notes were plain sentences, whose first word gave the level."""
    run = result.run
    parts = [(f"{title(result, name)}: ", about) for name, about in run["records"].items()]
    parts += [("", about) for about in (run.get("synthesis", {}), run.get("proxies", {}), run)]
    return [
        whose + without_folders(note)
        for whose, about in parts
        for note in about.get("notes", ())
        if note.startswith("Warning")
    ]


def shareable_tables(result: Findings) -> dict[str, pd.DataFrame]:
    """A reason for leaving out a record or a method named the file by its whole path."""
    return result.tables | {
        name: table.assign(reason=table["reason"].map(without_folders))
        for name, table in result.tables.items()
        if "reason" in table
    }


def refuse_local_fires(result: Findings) -> None:
    """Before a plot of the FRI or the frequency, whose labels are for episodes."""
    settings = result.run["settings"]
    model = None if "detector" in settings else settings.get("model")
    if model == "events" or (model == "pulses" and result.run["format_version"] == 1):
        raise InputError(
            f"{origin(result)} Their FRI was of local fires, and this plot would label it as that "
            "of episodes. Fit the records again."
        )
