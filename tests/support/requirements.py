"""An environment with only what a requirements file installs, made by hiding the rest."""

from importlib.metadata import distribution, packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

_HIDING = """
import sys
from importlib.machinery import PathFinder

sys.meta_path[:] = [finder for finder in sys.meta_path if "shelfcast" not in finder.__module__]
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in {names!r} else find(name, *rest)
"""


def not_installed_by(file):
    """The top-level modules, Shelfcast's aside, that come with none of its packages or their dependencies."""
    waiting, seen = [Requirement(line) for line in file.read_text().splitlines()], set()
    while waiting:
        wanted = waiting.pop()
        for extra in ("", *wanted.extras):
            if (entry := (canonicalize_name(wanted.name), extra)) not in seen:
                seen.add(entry)
                needs = map(Requirement, distribution(wanted.name).requires or ())
                waiting += [each for each in needs if not each.marker or each.marker.evaluate({"extra": extra})]
    installed = {"shelfcast", *(name for name, _ in seen)}
    providers = packages_distributions().items()
    return {module for module, names in providers if installed.isdisjoint(map(canonicalize_name, names))}


def hiding(modules):
    """The text of a `sitecustomize.py` that hides these modules, and an installed Shelfcast."""
    return _HIDING.format(names=modules)
