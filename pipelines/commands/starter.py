"""The `init` command."""

from argparse import Namespace

from shelfcast.pipelines.configs import one_config
from shelfcast.pipelines.terminal import Terminal
from shelfcast.starter import Choices, write_starter

from .session import typed


def init(options: Namespace, terminal: Terminal) -> None:
    out = one_config(options.config)
    keys, time = (None if names is None else tuple(names) for names in (options.keys, options.time))
    choices = Choices(keys, time, options.target, options.price)
    guesses = write_starter(options.file, out, options.plan_template, choices)
    terminal.say(f"Wrote {out}, from these guesses:", "bold")
    for guess in guesses:
        terminal.say(f"  - {guess}")
    terminal.say(f"\nNext: read the config, then try it with {typed('check', options)}.")
