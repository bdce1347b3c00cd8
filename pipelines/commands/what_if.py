"""The `simulate` command. It takes the nightly job's steps up to the champion, and records no run."""

import os
from argparse import Namespace
from contextlib import closing

from shelfcast.pipelines.terminal import Terminal

from .session import session


def simulate(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        from shelfcast.data_checks import load_aside

        load_aside()
        import polars as pl

        from shelfcast.assets.runtime.display import as_text
        from shelfcast.assets.runtime.run import Run
        from shelfcast.assets.steps.ingestion import plan, quantised_sales
        from shelfcast.assets.steps.promotion import serving
        from shelfcast.data.grid.as_of import parse_as_of
        from shelfcast.export import write_table
        from shelfcast.pricing import what_if

        config = project.config
        address = options.plan if "://" in options.plan else os.path.abspath(options.plan)
        terminal.say(f"{config.name}: simulating {options.plan}", "bold")
        with closing(Run(project, as_of=parse_as_of(options.as_of, config), plan=address)) as run:
            plans = run[plan]
            assert plans is not None
            version, predictor = serving(run)
            result = what_if(predictor, run[quantised_sales], plans.frame, config)
        warnings = [f"{check.name}: {check.message}" for check in run.checked if not check.passed]
        for warning in (*warnings, *(note.message for note in result.notes)):
            terminal.warn(warning)

        stem, extension = os.path.splitext(options.out)
        summary = f"{stem}_summary{extension}"
        write_table(result.forecast.with_columns(model_version=pl.lit(version, pl.Int64)), options.out, config)
        write_table(result.summary, summary, config)
        terminal.say(f"\nExpected by version {version}:", "bold")
        terminal.table(as_text(result.totals()))
        terminal.say()
        terminal.places({"Forecasts": options.out, "By series": summary})
