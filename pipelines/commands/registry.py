"""The commands on the registry: models, promote and rollback."""

from argparse import Namespace
from itertools import takewhile
from typing import TYPE_CHECKING

from shelfcast.alerts import Alert, send
from shelfcast.assets.project import Project
from shelfcast.pipelines.terminal import Terminal

from .session import session, typed

if TYPE_CHECKING:
    from shelfcast.assets.registry import Registry, Version

_DECISIONS = {"promote": "passed", "refuse": "refused", "await_approval": "awaits approval", "by_hand": "by hand"}


def models(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        registry = _registry(project)
        if not (versions := registry.versions()):
            terminal.say(f"'{project.config.name}' has no model yet. Train one with {typed('run', options)}.")
            return
        champion = registry.champion()
        terminal.table([_row(version, champion) for version in reversed(versions)])
        for version in reversed(versions):
            if version.number == champion or version is versions[-1]:
                terminal.say(f"\nVersion {version.number}: {version.tags.get('gate.reasons', 'It met no gate.')}")


def promote(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        registry = _registry(project)
        if (before := registry.champion()) == options.version:
            terminal.say(f"Version {before} is the champion already.")
            return
        registry.promote_by_hand(options.version)
        _announce(project, options.version, before, "promoted by hand", options, terminal)


def rollback(options: Namespace, terminal: Terminal) -> None:
    with session(options, terminal) as project:
        registry = _registry(project)
        *earlier, before = registry.champions() or [0]
        now = registry.roll_back()
        for number in takewhile(lambda number: number != now, reversed(earlier)):
            if number != before:
                terminal.warn(f"Version {number} was passed over: it was deleted, or cannot be opened.")
        _announce(project, now, before, "brought back by a rollback", options, terminal)


def _registry(project: Project) -> "Registry":
    from shelfcast.assets.registry import Registry

    return Registry(project)


def _row(version: "Version", champion: int | None) -> dict[str, str]:
    return {
        "version": str(version.number),
        "alias": "champion" if version.number == champion else "",
        "model": version.scores.model,
        "WQL": "" if version.scores.wql is None else f"{version.scores.wql:.4f}",
        "gate": _standing(version),
        "trained until": f"{version.trained_until:%Y-%m-%d %H:%M}" if version.trained_until else "",
        "registered": f"{version.created:%Y-%m-%d %H:%M}",
    }


def _standing(version: "Version") -> str:
    if version.is_for_backfills:
        return "for backfills"
    return "with warnings" if version.gate == "promote" and version.warnings else _DECISIONS.get(version.gate, "")


def _announce(project: Project, now: int, before: int | None, how: str, options: Namespace, terminal: Terminal) -> None:
    detail = f"It was {how}" + (f", in place of version {before}." if before else ".")
    terminal.say(f"Version {now} is the champion. {detail}", "bold")
    alert = Alert("promotion", f"{project.config.name}: version {now} is the new champion", [detail])
    for delivery in send(alert, project.config.alerts):
        if not delivery.ok:
            terminal.warn(delivery.error)
    terminal.say(f"Next: publish its forecast with {typed('forecast', options)}, or wait for the nightly run.")
