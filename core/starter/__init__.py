"""What `shelfcast init` does: looks at a sales file and writes a config to start from."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import yaml

from shelfcast.config import Config, parse_config
from shelfcast.errors import ConfigError, DataError, ShelfcastError
from shelfcast.export import check_table_address, write_table

from .choices import Choices
from .guess import Guess, guesses
from .render import render
from .sample import Sample, read_sample
from .sentences import sentences
from .template import plan_rows
from .trial import Trial

__all__ = ["Choices", "write_starter"]

_WORTH_A_COLUMN = 0.02
"""The share of the rows that a column which a forecast can do without may send to quarantine."""


def write_starter(file: str, out: Path, plan_template: Path | None = None, choices: Choices | None = None) -> list[str]:
    """Write a commented config for a sales file, and a plan to fill in if asked. Returns the guesses, as sentences."""
    for path in filter(None, (out, plan_template)):
        if os.path.lexists(path):
            raise ConfigError(f"{path} already exists, and is left as it is. Remove it, or choose another name.")
    if plan_template:
        check_table_address(plan_template)
    folder = out.absolute().parent
    sample = read_sample(file if "://" in file else os.path.abspath(os.path.expanduser(file)), choices or Choices())
    places = {"sales": sample.address, "plan": plan_template, "lookup": sample.lookup}
    addresses = {role: _seen_from(folder, str(place)) if place else None for role, place in places.items()}

    def config_of(guess: Guess) -> Config:
        settings = yaml.safe_load(render(guess, sample, addresses))
        settings["data"]["read"] = sample.settings
        return parse_config(settings, folder, f"The config guessed for {file}")

    guessed, trial, passed_over = _first_that_works(sample, config_of)
    _drop_needless_doubts(sample, guessed, trial, config_of)
    text = render(guessed, sample, addresses, trial.quarantine_share)
    said = [*passed_over, *sentences(guessed, sample, trial)]
    if plan_template:
        if sample.undecided:
            raise DataError(f"{sample.doubts[sample.undecided[0]]} Run `init` without a plan template to get a config.")
        rows = plan_rows(config_of(guessed))
        write_table(rows, plan_template)
        said.append(f"The plan template {plan_template} has {rows.height:,} rows. Put your future values in it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise ConfigError(f"Cannot write {out}: {error.strerror}. Name another file with -c.") from None
    return said


def _first_that_works(sample: Sample, config_of: Callable[[Guess], Config]) -> tuple[Guess, Trial, list[str]]:
    """With its trial, and why it is not the best guess. If none works, the best is kept: the fault is in the file."""
    candidates = guesses(sample)
    first = Trial.of(config_of(best := next(candidates)), sample)
    if first.failure is None:
        if first.bad_share > _WORTH_A_COLUMN and not sample.choices.price:
            trial = Trial.of(config_of(bare := best.bare()), sample)
            if trial.failure is None and trial.bad_share < first.bad_share - _WORTH_A_COLUMN:
                dropped = ", ".join(name for name in best.used if name not in bare.used)
                return bare, trial, [f"Without {dropped}, fewer rows are bad: with it, {first.bad_share:.0%} are."]
        return best, first, []
    with suppress(ShelfcastError):
        for guess in candidates:
            if (trial := Trial.of(config_of(guess), sample)).failure is None:
                dropped = ", ".join(name for name in best.used if name not in guess.used)
                return guess, trial, [f"A first guess, with {dropped}, did not work. {first.failure}"]
    return best, first, []


def _drop_needless_doubts(sample: Sample, guess: Guess, trial: Trial, config_of: Callable[[Guess], Config]) -> None:
    """An ambiguous number or date may be in a column that the config does not use."""
    for setting in sample.undecided if trial.failure is None else ():
        value = sample.settings.pop(setting)
        if Trial.of(config_of(guess), sample) == trial:
            del sample.doubts[setting]
        else:
            sample.settings[setting] = value


def _seen_from(folder: Path, address: str) -> str:
    """An address as the config writes it: relative where it is near, so that the two can move together."""
    if "://" in address:
        return address
    relative = Path(os.path.relpath(address, folder))
    return Path(os.path.abspath(address)).as_posix() if relative.parts.count("..") > 1 else relative.as_posix()
