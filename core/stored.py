"""The versioned JSON manifest that every stored thing carries."""

import json
from pathlib import Path
from typing import Any

from .errors import ShelfcastError

FORMAT_VERSION = 2


def check_format(version: int, what: object) -> None:
    """Refuse something that a newer Shelfcast stored."""
    if version > FORMAT_VERSION:
        raise ShelfcastError(
            f"{what} is stored in format {version}, and this Shelfcast reads up to format {FORMAT_VERSION}. "
            "Upgrade Shelfcast to open it."
        )


def write_manifest(path: Path, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format": FORMAT_VERSION, **content}), encoding="utf-8")


def read_manifest(path: Path) -> dict[str, Any]:
    return read_with_format(path)[1]


def read_with_format(path: Path) -> tuple[int, dict[str, Any]]:
    try:
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise ShelfcastError(f"Cannot read {path}: {error}. It is missing or damaged.") from error
    check_format(version := content.pop("format"), path)
    return version, content
