"""Progress bars on stderr."""

import sys

from tqdm import tqdm

from jaxchar.sampling.session import Progress

_SECONDS_BETWEEN_LOG_LINES = 30


class ProgressBar:
    """A bar for each stage in turn."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._stage = shown, ""
        self._bar: tqdm | None = None

    def __call__(self, progress: Progress) -> None:
        if not self._shown:
            return
        if self._bar is None or progress.stage != self._stage:
            self.close()
            self._stage = progress.stage
            self._bar = tqdm(
                desc=progress.stage,
                total=progress.total,
                initial=progress.done,
                unit=" sweeps" if progress.total is None else " steps",
                mininterval=0.2 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOG_LINES,
                miniters=0,  # So that a new note shows though no step is done.
                maxinterval=2 * _SECONDS_BETWEEN_LOG_LINES,
            )
        checks = progress.diagnostics
        checked = checks and f"R-hat {checks.rhat_max:.3f}, ESS {checks.ess_min:.0f}"
        self._bar.set_postfix_str(", ".join(filter(None, (checked, progress.note))), refresh=False)
        self._bar.total = progress.total
        self._bar.update(progress.done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
