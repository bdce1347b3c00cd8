"""Keeping the places of files off a page that will be passed around."""

import re

from shelfcast.config import Config

_ROOT = r"(?<![\w/\\.:*~-])(?:(?:s3|file|sqlite):/+|[A-Za-z]:[/\\]|\\\\|~?/)"
_FOLDERS = re.compile(rf"{_ROOT}(?:[^\s/\\]+[/\\]+)+(?=[^\s/\\])")
_IS_ABSOLUTE, _SEPARATOR = re.compile(_ROOT), re.compile(r"[/\\]")


def without_folders(text: str, config: Config) -> str:
    """Each absolute path as its last name. The config's own folders are known, so they may hold spaces."""
    data = config.data
    places = filter(_IS_ABSOLUTE.match, filter(None, (data.sales, data.plan, *data.lookups, f"{config.storage}/")))
    folders = {place[: cut.end()] for place in places for cut in _SEPARATOR.finditer(place)}
    for folder in sorted((each for each in folders if " " in each), key=len, reverse=True):
        text = text.replace(folder, "/folder/")
    return _FOLDERS.sub("", text)
