"""Several runs that are one job: they keep the bench between them, and end only once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from hil.bench.hook import OnExit, UnlessComplete, call_hook
from hil.bench.lock import kept_between_runs
from hil.bench.safety.shutdown import remembering_signals
from hil.errors import InputError
from hil.progress import RunResult, RunStopped


class Series:
    """Give `on_exit` to each run, and each result to `add`."""

    def __init__(self, on_exit: OnExit | None) -> None:
        self._hook = on_exit
        self.result: RunResult | None = None
        """The runs so far as one, with the first one's session."""

    @property
    def on_exit(self) -> OnExit | None:
        """The user's hook, for a run that does not complete. The guard may have to call it."""
        hook = self._hook
        if hook is None or isinstance(hook, str):
            return hook and UnlessComplete(hook)
        return lambda result: result.status == "complete" or hook(result)

    def add(self, result: RunResult) -> None:
        """Count a run that has completed."""
        before = self.result or RunResult(result.session, "complete")
        self.result = replace(
            before,
            samples=before.samples + result.samples,
            duration_s=before.duration_s + result.duration_s,
            charge_ah=before.charge_ah + result.charge_ah,
            notes=result.notes,
        )


@contextmanager
def series(on_exit: OnExit | None) -> Iterator[Series]:
    """Hold the instruments from run to run, so that `hil off` and a second hil see one job.

    Once a run has completed, a refusal of the next is a stop: charge has moved.
    """
    runs = Series(on_exit)
    try:
        with kept_between_runs(), remembering_signals():
            yield runs
    except InputError as error:
        if runs.result is None:
            raise
        runs.result = replace(runs.result, status="stopped", reason=str(error))
    if runs.result and on_exit:
        call_hook(on_exit, runs.result)
    if runs.result and runs.result.status != "complete":
        raise RunStopped(runs.result)
