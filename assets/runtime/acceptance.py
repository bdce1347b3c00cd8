"""The record of the changes that were accepted with `--accept`."""

from collections.abc import Callable

from shelfcast.data.grid import Grid
from shelfcast.data.panel import Panel
from shelfcast.data_checks import Accepted, CheckResult, record_of, ticks_monitored

from .run import Run

_RECORD = "accepted.json"


def monitor(run: Run, data: Grid | Panel, check: Callable[[Accepted], list[CheckResult]]) -> None:
    """Run checks in the light of what has been accepted, and record what this run accepts.

    An acceptance holds until the weeks that the monitors take as usual all show the change.
    """
    origin, until = (data.clock.start(data.origin + ahead) for ahead in (0, ticks_monitored(run.config)))
    record = (run.storage.read_json(_RECORD) or {}).get("changes", {})
    results = check(Accepted.of(run.accept, record, origin))
    changes = {name: change for result in results for name, change in result.accepted.items()}
    if changes and not run.as_of:
        run.storage.write_json(_RECORD, {"changes": record | record_of(changes, origin, until)})
    run.check(results)
