"""Writes configuration.md from the config's schema: `python docs/reference.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic_core import to_jsonable_python

from shelfcast.config import Config, Section
from shelfcast.config.operations import OperationsConfig
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.layers.network import NetworkOptions

PAGE = Path(__file__).with_name("configuration.md")
INTRODUCTION = """\
# Configuration

Every setting of `shelfcast.yaml`. Paths are relative to the file. An unknown key is an error, and one value may stand
for a list of one. `python docs/reference.py` writes this page from the schema.
"""


def page() -> str:
    top = [name for name in Config.model_fields if name not in OperationsConfig.model_fields]
    parts = [INTRODUCTION, *_sections(Config, "", [*top, *OperationsConfig.model_fields])]
    parts.append(
        "## `model_options`\n\nEvery network has these settings. A family's table gives any default of its own.\n"
    )
    parts.append(_table(NetworkOptions, list(NetworkOptions.model_fields)))
    for family in FAMILIES:
        options = implementation(family).Options
        shared = NetworkOptions.model_fields if issubclass(options, NetworkOptions) else {}
        own = [
            name for name, f in options.model_fields.items() if name not in shared or f.default != shared[name].default
        ]
        if own:
            parts += [f"### `model_options.{family}`\n", _table(options, own)]
    return "\n".join(parts)


def _sections(section: type[Section], path: str, names: list[str]) -> Iterator[str]:
    yield f"## `{path}`\n" if path else "## Top level\n"
    yield _table(section, names)
    for name in names:
        for inner in _nested(section.model_fields[name].annotation):
            yield from _sections(inner, f"{path}.{name}".lstrip("."), list(inner.model_fields))


def _nested(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in get_args(annotation) for section in _nested(part)]


def _table(section: type[Section], names: list[str]) -> str:
    rows = ["| setting | default | meaning |", "|---|---|---|"]
    for name in names:
        field = section.model_fields[name]
        inherited = (base.model_fields.get(name) for base in section.__mro__ if issubclass(base, Section))
        meaning = next(each.description for each in inherited if each and each.description)
        rows.append(
            f"| `{field.alias or name}` | {_default(field)} | {' '.join(meaning.split()).replace('|', '&#124;')} |"
        )
    return "\n".join(rows) + "\n"


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Section) or value in (None, (), {}):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(to_jsonable_python(value))}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
