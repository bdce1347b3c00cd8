"""The commands that run a job: demo, check, run, forecast and optimize."""

import os
import time
from argparse import Namespace
from typing import TYPE_CHECKING

from shelfcast.assets.project import Project
from shelfcast.errors import ConfigError
from shelfcast.pipelines.configs import DEMO_FOLDER
from shelfcast.pipelines.terminal import Terminal

from .session import session, typed

if TYPE_CHECKING:
    import polars as pl

    from shelfcast.assets.runtime.outcome import Outcome

_RESULTS = {
    "report": "Report",
    "forecast": "Forecast",
    "forecast_parts": "Forecast parts",
    "attention": "Needs a look",
    "forecast_totals": "Totals",
    "markdown_plan": "Markdown plan",
    "store_trial": "Store trial",
    "forecast_accuracy": "Accuracy",
    "override_results": "Past overrides",
    "leaderboard": "Leaderboard",
    "price_elasticity": "Elasticity",
}
"""The steps whose `path` is shown at the end."""


def demo(options: Namespace, terminal: Terminal) -> None:
    from shelfcast.data.simulate import write_demo

    os.environ.pop("MLFLOW_TRACKING_URI", None)  # a demo has no place in the team's registry
    written = write_demo(DEMO_FOLDER)
    own, options.config = options.config, options.config or written
    terminal.say(f"The demo's data is simulated. It is in {DEMO_FOLDER}/, with its config.")
    run(options, terminal)
    if not own:
        _demo_shop(options, terminal)


def _demo_shop(options: Namespace, terminal: Terminal) -> None:
    """Markdowns last a day or two, so they have no last year, no events and no forecast to look back on."""
    from shelfcast.data.simulate.shop import LAST_WEEK, TODAY, write_shop

    folder = DEMO_FOLDER / "shop"
    terminal.say(f"\nAnd a simulated daily shop, in {folder}/, for the planner's view.")
    options.config, options.started = write_shop(folder, LAST_WEEK), time.time()
    with session(options, terminal) as project:
        _launch(project, "weekly_training", "training and forecasting, a week ago", options, terminal)
    terminal.say("\nA week later. Its files now hold a few slips, on purpose, for the report to find.")
    options.config, options.started = write_shop(folder, TODAY), time.time()
    with session(options, terminal) as project:
        outcome = _launch(project, "nightly_forecast", "forecasting", options, terminal)
        advice = f"open that report, then edit {folder / 'overrides.csv'} and run {typed('forecast', options)}"
        _close(project, outcome, options, terminal, advice)


def check(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        out = options.out and (options.out if "://" in options.out else os.path.abspath(options.out))
        outcome = _launch(project, "data_checks", "checking", options, terminal, grid_out=out)
        passed = sum(result.passed for result in outcome.checks)
        terminal.say(f"\n{passed} of {len(outcome.checks)} checks passed, and none blocks a run.", "bold")
        _close(project, outcome, options, terminal, f"train with {typed('run', options)}")


def run(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        from shelfcast.assets.runtime.display import leaderboard_rows

        train = project.config.train
        effort = f"{train.steps:,} steps a family" if train.steps else f"up to {train.time_limit:g} s"
        outcome = _launch(project, "weekly_training", f"training ({effort})", options, terminal)
        terminal.say("\nBacktest, best first. WQL is the weighted quantile loss: lower is better.", "bold")
        terminal.table(leaderboard_rows(_read(project, outcome.made["leaderboard"]["path"])))
        gate = outcome.made["registered_model"]
        terminal.say(f"\nVersion {gate['summary'].removeprefix('version ')}.", "bold")
        for reason in gate["reasons"]:
            (terminal.warn if reason in gate["warnings"] else terminal.note)(reason)
        _export(project, outcome, "forecast", options)
        advice = (
            f"browse and schedule with {typed('ui', options)}, or forecast new sales with {typed('forecast', options)}"
        )
        if gate["decision"] == "await_approval":
            advice = f"approve it with {typed('promote ' + str(gate['version']), options)}"
        _close(project, outcome, options, terminal, advice)


def forecast(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        outcome = _launch(project, "nightly_forecast", "forecasting", options, terminal)
        _export(project, outcome, "forecast", options)
        _close(project, outcome, options, terminal, f"{typed('ui', options)} does this on a schedule")


def optimize(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        from shelfcast.pricing import why_not_optimisable

        if reason := why_not_optimisable(project.config):
            raise ConfigError(f"{project.path.name}: {reason}.")
        outcome = _launch(project, "markdown_planning", "planning markdowns", options, terminal)
        _export(project, outcome, "markdown_plan", options)
        advice = f"compare plans of your own with {typed('simulate --plan FILE --out FILE', options)}"
        _close(project, outcome, options, terminal, advice)


def _launch(
    project: Project, job: str, doing: str, options: Namespace, terminal: Terminal, grid_out: str | None = None
) -> "Outcome":
    from shelfcast.pipelines.preload import preload

    terminal.say(f"{project.config.name}: {doing}", "bold")
    preload(project, job)
    from shelfcast.data_checks import parse_accept
    from shelfcast.pipelines.launch import launch

    accept = ",".join(sorted(parse_accept(" ".join(options.accept or ()))))
    return launch(project, job, terminal, options.started, as_of=options.as_of, grid_out=grid_out, accept=accept)


def _export(project: Project, outcome: "Outcome", step: str, options: Namespace) -> None:
    """From the origin's own file, as `latest` may belong to another run."""
    from shelfcast.export import write_table

    if options.out:
        write_table(_read(project, outcome.made[step]["by origin"]), options.out, project.config)


def _read(project: Project, address: str) -> "pl.DataFrame":
    import polars as pl

    return pl.read_parquet(project.storage.read(address.removeprefix(project.storage.address(""))) or b"")


def _close(project: Project, outcome: "Outcome", options: Namespace, terminal: Terminal, advice: str) -> None:
    places = {label: outcome.made.get(step, {}).get("path") for step, label in _RESULTS.items()}
    places |= {"Left out": outcome.made.get("forecast", {}).get("left out")}
    places |= {"One-offs": outcome.made.get("forecast", {}).get("one-offs")}
    places |= {"Exported": options.out, "Quarantined": outcome.made["raw_sales"].get("quarantined")}
    places |= {"Data Docs": project.storage.address("data_docs/index.html"), "Log": terminal.log}
    terminal.say()
    terminal.places({label: address for label, address in places.items() if address})
    terminal.say(f"\nNext: {advice}.")
