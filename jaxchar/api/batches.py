"""Records fitted one by one, for a batch or a network. Each is kept as it ends."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxchar.api.running import Output, as_fitted
from jaxchar.errors import InputError
from jaxchar.fitting.batch import side_by_side
from jaxchar.fitting.session import Session
from jaxchar.helpers import Job, have_jax
from jaxchar.history.agreement import with_agreement
from jaxchar.history.findings import Findings, Fitted
from jaxchar.history.fires import Chronology, Episodes, Fires
from jaxchar.machine import is_only_process
from jaxchar.methods import Method
from jaxchar.output import storage
from jaxchar.output.checkpoints import CheckpointFolder
from jaxchar.proxies.findings import ProxyTests
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.records.known_fires import KnownFires

_FEWEST_IN_A_NETWORK = 2


class Beside(NamedTuple):
    """What is given for the records, by their names."""

    known: Mapping[str, KnownFires]
    theirs: Mapping[str, TheirResults] = {}
    proxies: ProxyTests | None = None

    def of_record(self, name: str) -> "Beside":
        known, theirs = (
            {name: own[name]} if name in own else {} for own in (self.known, self.theirs)
        )
        return Beside(known, theirs, self.proxies and self.proxies.of_record(name))  # type: ignore[arg-type]


def fit_each(
    records: Sequence[Record],
    beside: Beside,
    session: Session[Method],
    folder: CheckpointFolder | None,
    output: Output,
    is_network: bool = False,
) -> dict[str, Findings | str | None]:
    """Each one's findings; or why it has none; or None if time ran out before it was begun.

    A network's are `Fitted`, with their episodes.
    """
    method, begun = session.settings, list[Record]()
    # Hosts could disagree about what is finished, so a cluster relies on checkpoints alone.
    parts = folder if len(records) > 1 and is_only_process() else None
    is_on_the_cpu = session.executor.concurrent_jobs > 1
    in_helpers = len(records) > 1 and (not method.uses_jax or (have_jax() and is_on_the_cpu))

    def fit_one(record: Record, session: Session) -> Findings | str | None:
        name, stage = record.name, f"episodes of {record.name}"
        arrays = session.recall(stage) if is_network else None
        if parts and parts.has_part(name) and (arrays or not is_network):
            saved = storage.load(parts.part(name), draws=output.hold_draws)
            own = {name: _as_episodes(arrays, as_fitted(record, method))} if arrays else {}
            return Fitted(saved.tables, saved.draws, saved.run, None, own)
        # However short the time, each run gets somewhere.
        if len(begun) >= (_FEWEST_IN_A_NETWORK if is_network else 1) and session.is_out_of_time():
            return None
        begun.append(record)
        given = (
            method,
            record,
            beside.of_record(name),
            output,
            parts and parts.part(name),
            is_network,
        )
        found = Job(_fitted, *given).result() if in_helpers else _fitted(*given, session)  # type: ignore[arg-type]
        if parts and isinstance(found, Fitted):
            _, fires, exposure = found.episodes[name]
            session.remember(stage, fires._asdict() | {"exposure": exposure})
        return found

    found = side_by_side(fit_one, records, session, "lakes" if is_network else "records")
    return dict(zip((record.name for record in records), found, strict=True))


def _as_episodes(arrays: Mapping[str, np.ndarray], record: Record) -> Episodes:
    draws, *places = (arrays[name] for name in Fires._fields)
    return Episodes(Chronology(record), Fires(int(draws), *places), arrays["exposure"])


def _fitted(
    method: Method,
    record: Record,
    beside: Beside,
    output: Output,
    part: Path | None,
    keeps_episodes: bool,
    session: Session | None = None,
) -> Findings | str:
    """One record, saved as a batch's `part`; or why it has no fit. A helper has no `session`."""
    try:
        found = method.fit(record, session or Session(method), beside.known.get(record.name))
        if beside.proxies and isinstance(found, Fitted):
            found = beside.proxies.with_lake(found)
        found = with_agreement(found, beside.theirs)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return f"{record.name}: {error}"
    found.run["log_axis"] = output.log_axis
    plain = Findings(found.tables, found.draws, found.run)
    if part:
        Job(storage.save_part, plain, part, report=output.report, draws=output.draws).result()
    found, is_held = found if keeps_episodes else plain, output.hold_draws if part else output.draws
    return found if is_held else dataclasses.replace(found, draws={})
