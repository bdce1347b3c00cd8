"""What the command line shows, and the log file that takes everything else."""

import io
import logging
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from shelfcast.redact import redact

_STAGES = {
    "raw_sales": "Read the sales",
    "quantised_sales": "Grid the sales",
    "plan": "Read the plan",
    "overrides": "Read the overrides",
    "panel": "Build the panel",
    "cluster_scalers": "Fit the scalers",
    "ensemble": "Combine the families",
    "leaderboard": "Score the models",
    "registered_model": "Update and register",
    "event_backtest": "Backtest the events",
    "champion": "Champion",
    "forecast": "Forecast",
    "forecast_parts": "Split the forecast",
    "forecast_totals": "Add up the totals",
    "forecast_accuracy": "Check past forecasts",
    "override_results": "Check past overrides",
    "attention": "What needs a look",
    "markdown_plan": "Plan the markdowns",
    "price_elasticity": "Price elasticity",
    "model_evidence": "Explain the models",
    "report": "Write the report",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+]?[\d,.]*%?")
_PIPED_WIDTH = 160


class Terminal:
    """Results go to standard output; errors to standard error. Neither reads the user's data as markup."""

    def __init__(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        self._out, self._errors = _console(sys.stdout), _console(sys.stderr)
        self._pending = False
        self.log: Path | None = None

    def say(self, text: str = "", style: str = "") -> None:
        self._print(Text(_plain(text), style))

    def begin(self, step: str) -> None:
        """Show the step under way until it ends. Training draws a progress bar instead."""
        if self._out.is_terminal and not step.startswith(("model_", "registered_model")):
            self._print(Text(f"  {_stage(step)} ...", "dim"), end="")
            self._pending = True

    def end(self, step: str, summary: str, seconds: float | None) -> None:
        """`seconds` is None for a step that failed. One with nothing to say is not shown."""
        ok, failed = ("✓", "✗") if self._out.encoding.startswith("utf") else ("+", "x")
        if seconds is None:
            self._print(Text(f"{failed} {_stage(step)}", "red"))
        elif summary:
            self._print(
                Text.assemble((ok, "green"), f" {_stage(step):<26}{_plain(summary)}", (f"  {seconds:.1f} s", "dim"))
            )

    def note(self, text: str) -> None:
        self.say(textwrap.indent(text, "    "), "dim")

    def warn(self, text: str) -> None:
        self.say("  ! " + textwrap.indent(text, "    ").lstrip(), "yellow")

    def fail(self, text: str) -> None:
        self._clear()
        self._errors.print(Text(_plain(redact(text)), "red"), soft_wrap=True)

    def keep_traceback(self, trace: str, verbose: bool) -> None:
        """For a failure that was not foreseen: put the details where the user can find them."""
        if self.log:
            _Log(self.log, None).write(trace)
        if verbose:
            self.fail(trace)
        else:
            self.fail(f"The details are in {near(self.log)}." if self.log else "Add --verbose for the details.")

    def table(self, rows: Sequence[Mapping[str, str]]) -> None:
        table = Table(box=None, header_style="bold", pad_edge=False)
        for name in rows[0]:
            numbers = all(_NUMBER.fullmatch(row[name]) for row in rows)
            table.add_column(Text(_plain(name)), justify="right" if numbers else "left", overflow="fold")
        for row in rows:
            table.add_row(*(Text(_plain(cell)) for cell in row.values()))
        self._clear()
        self._out.print(table)

    def places(self, addresses: Mapping[str, Any]) -> None:
        for label, address in addresses.items():
            self.say(f"{label:<14} {near(address)}")

    @contextmanager
    def logging_to(self, path: Path, verbose: bool) -> Iterator[None]:
        """Send what libraries print or log to a file, and with `verbose` to standard error as well."""
        self.log = path
        log: Any = _Log(path, sys.stderr if verbose else None)
        handler = logging.StreamHandler(log)
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
        logging.getLogger().addHandler(handler)
        logging.getLogger("shelfcast").setLevel(logging.DEBUG)
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        finally:
            logging.getLogger().removeHandler(handler)

    def _print(self, text: Text, end: str = "\n") -> None:
        self._clear()
        self._out.print(text, soft_wrap=True, end=end)

    def _clear(self) -> None:
        if self._pending:
            self._out.file.write("\r\x1b[K")
            self._out.file.flush()
            self._pending = False


class _Log(io.TextIOBase):
    """It hides credentials, and a full disk does not make it fail."""

    def __init__(self, path: Path, echo: TextIO | None) -> None:
        self._path, self._echo = path, echo
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)

    def write(self, text: str) -> int:
        with suppress(OSError), self._path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(redact(text))
        if self._echo:
            self._echo.write(redact(text))
        return len(text)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has gone, such as `head`, does not stop the run."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def near(address: Any) -> str:
    """An address as the user would type it from the working directory."""
    return str(address).removeprefix(os.getcwd() + os.sep)


def _console(stream: TextIO) -> Console:
    return _Console(file=stream, highlight=False, width=None if stream.isatty() else _PIPED_WIDTH)


def _stage(step: str) -> str:
    kind, _, family = step.partition("_")
    numbered = step.replace("_", " ").capitalize()
    return _STAGES.get(step) or {"model": f"Train {family}", "backtest": f"Backtest {family}"}.get(kind, numbered)


def _plain(text: str) -> str:
    return _CONTROL.sub("", text)
