"""Reading a config file, with errors that name the key and the remedy."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from shelfcast.errors import ConfigError

from .root import Config

Model = TypeVar("Model", bound=BaseModel)


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for the schema to convert: YAML would read 22:00 as 1320, NO as false and 0042 as 34."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = [key.value for key, _ in node.value]
        for position, (key, _) in enumerate(node.value):
            if key.value in names[:position]:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is set twice", problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_config(path: str | Path) -> Config:
    """Read a config file. Its paths become absolute, relative to the file."""
    path = Path(path)
    try:
        content = yaml.load(path.read_bytes(), _TextLoader)
    except OSError as error:
        raise ConfigError(
            f"Cannot read the config {path}: {error.strerror}. Name it with -c, or write one with `shelfcast init`."
        ) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{path}{line}: {error.problem}. Correct the YAML there.") from None
    except yaml.YAMLError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    return parse_config(content, path.absolute().parent, str(path))


def parse_config(content: Any, folder: Path | None = None, source: str = "config") -> Config:
    """Validate settings. Paths are taken relative to `folder`, by default the working directory."""
    if not isinstance(content, Mapping):
        raise ConfigError(f"{source} must hold settings such as `name:` and `data:`. `shelfcast init` writes one.")
    config = validated(Config, content, source)

    def absolute(address: str) -> str:
        """With `/` on Windows too, as in the listings of files that it is compared with."""
        return (
            address
            if "://" in address or not address
            else os.path.abspath((folder or Path()) / os.path.expanduser(address)).replace(os.sep, "/")
        )

    data = config.data
    paths = {
        "sales": absolute(data.sales),
        "plan": data.plan and absolute(data.plan),
        "lookups": tuple(map(absolute, data.lookups)),
    }
    own = {"storage": absolute(config.storage), "overrides": config.overrides and absolute(config.overrides)}
    return config.model_copy(update={**own, "data": data.model_copy(update=paths)})


def validated(schema: type[Model], content: Any, source: str) -> Model:
    """Validate one section, raising a ConfigError that lists each fault by its key."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()]
        raise ConfigError(f"{source}: " + "\n  ".join(dict.fromkeys(faults))) from None


def _describe(fault: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in fault["loc"] if "[" not in str(part))
    if fault["type"] == "missing":
        return f"`{key}` is required. Add it."
    if fault["type"] == "value_error":
        return f"`{key}`: {fault['ctx']['error']}" if key else str(fault["ctx"]["error"])
    return f"`{key}`: {fault['msg']}, not {fault['input']!r}."
