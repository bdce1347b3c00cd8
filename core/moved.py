"""Keeps the import path that a release gave a module, once the module has moved."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType


def keep_import_paths(package: str, moved: Mapping[str, str]) -> None:
    """Both names are relative to the package. The old one gives the module itself, and loads it only when asked."""
    sys.meta_path.insert(0, _Aliases({f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}))


class _Aliases:
    """A finder and its loader. It goes first, or a moved package's modules would be found in it and run again."""

    def __init__(self, homes: Mapping[str, str]) -> None:
        self._homes = homes

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        """An import returns whatever `sys.modules` holds after this."""
        sys.modules[module.__name__] = import_module(self._homes[module.__name__])
