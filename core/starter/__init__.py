"""What `shelfcast init` does: looks at a sales file and writes a config to start from."""

import os
from pathlib import Path

import yaml

from shelfcast.config import parse_config
from shelfcast.errors import ConfigError, DataError
from shelfcast.export import check_table_address, write_table

from .guess import guess
from .render import render, sentences
from .sample import read_sample
from .template import plan_rows


def write_starter(file: str, out: Path, plan_template: Path | None = None) -> list[str]:
    """Write a commented config for a sales file, and a plan to fill in if asked. Returns the guesses, as sentences."""
    for path in filter(None, (out, plan_template)):
        if os.path.lexists(path):
            raise ConfigError(f"{path} already exists, and is left as it is. Remove it, or choose another name.")
    if plan_template:
        check_table_address(plan_template)
    folder = out.absolute().parent
    sample = read_sample(file if "://" in file else os.path.abspath(os.path.expanduser(file)))
    guessed = guess(sample)
    plan = _seen_from(folder, str(plan_template)) if plan_template else None
    text = render(guessed, sample, _seen_from(folder, sample.address), plan)
    config = parse_config(yaml.safe_load(text), folder, f"The config guessed for {file}")
    said = sentences(guessed, sample)
    if plan_template:
        if sample.undecided:
            raise DataError(f"{sample.doubts[sample.undecided[0]]} Run `init` without a plan template to get a config.")
        rows = plan_rows(config)
        write_table(rows, plan_template)
        said.append(f"The plan template {plan_template} has {rows.height:,} rows. Put your future values in it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise ConfigError(f"Cannot write {out}: {error.strerror}. Name another file with -c.") from None
    return said


def _seen_from(folder: Path, address: str) -> str:
    """An address as the config writes it: relative where it is near, so that the two can move together."""
    if "://" in address:
        return address
    relative = Path(os.path.relpath(address, folder))
    return Path(os.path.abspath(address)).as_posix() if relative.parts.count("..") > 1 else relative.as_posix()
