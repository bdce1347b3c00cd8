"""What commands on a project share: its config, its log, and how to tell the user what to type next."""

import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import uuid4

from shelfcast.assets.project import LOGS, Project, run_name
from shelfcast.pipelines.configs import one_config
from shelfcast.pipelines.terminal import Terminal, near


@contextmanager
def session(options: Namespace, terminal: Terminal) -> Iterator[Project]:
    """Refuse a bad config or option before any slow import, then keep the libraries quiet."""
    project = Project.load(one_config(options.config))
    from shelfcast.data.grid.as_of import parse_as_of
    from shelfcast.export import check_table_address

    parse_as_of(options.as_of, project.config)
    if options.out:
        check_table_address(options.out)
    log = project.local / LOGS / f"{run_name(options.started, uuid4().hex)}.log"
    with terminal.logging_to(log, options.verbose):
        yield project


def typed(command: str, options: Namespace) -> str:
    """A command on the same config."""
    return f"`shelfcast {command}{f' -c {shlex.quote(near(options.config))}' if options.config else ''}`"
