"""From a run's facts to an HTML page, with its styles, scripts and as many series as fit inside it."""

import re
from dataclasses import replace
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from .accuracy import accuracy_section
from .answers import answers
from .attention import attention_section
from .changes import Changes, changes_section
from .events import events_section
from .explanations import explanations_section
from .explorer import Explorer, Write
from .facts import Facts
from .left_out import left_out_section
from .names import with_labelled_keys, with_todays_names
from .one_offs import one_offs_section
from .overrides import overrides_section
from .paths import without_folders
from .prices import markdown_section, response_section
from .response import Response
from .series import featured
from .trial import trial_section
from .words import clipped, counted, moment, periods

_LONGEST_MESSAGE = 2000
_RUN = re.compile(rb'<meta name="shelfcast-run" content="([^"]+)">')


def render(facts: Facts, write: Write | None = None) -> str:
    """What does not fit goes to `write`, in a folder that is named after the run. Without it the page holds all."""
    config, panel = facts.config, facts.panel
    said = [(check, with_labelled_keys(check.message, facts)) for check in facts.checks]
    facts = replace(facts, checks=[replace(check, message=without_folders(text, config)) for check, text in said])
    evidence, changes = facts.evidence and with_todays_names(facts.evidence, facts), Changes.of(facts)
    sections = [
        attention_section(facts),
        overrides_section(facts),
        changes_section(facts),
        evidence and events_section(evidence, facts),
        left_out_section(facts),
        one_offs_section(facts),
        markdown_section(facts),
        trial_section(facts),
        evidence and accuracy_section(evidence, config),
    ]
    first = featured(facts, (section for section in sections if section))
    response = Response.of(facts, first)
    sections += [response_section(facts, response), evidence and explanations_section(evidence)]
    live, origin = int(panel.live.sum()), moment(panel.clock.start(panel.origin), config)
    return (
        _environment(facts)
        .from_string(_page_file("report.html"))
        .render(
            facts=facts,
            name=config.name,
            scope=f"{counted(live, 'series')}, for {periods(config.horizon, config)} from {origin}",
            answers=answers(facts, changes),
            explorer=Explorer.of(facts, first, response, write),
            sections=[section for section in sections if section],
            style=_page_file("report.css"),
            scripts=[_page_file(f"{name}.js") for name in ("plot", "charts", "pieces", "search", "why", "explorer")],
        )
    )


def run_of(page: bytes) -> str | None:
    """The run whose folder a page loads its pieces from. Pages of earlier releases have none."""
    return found[1].decode() if (found := _RUN.search(page)) else None


def _environment(facts: Facts) -> Environment:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.filters["clipped"] = lambda text: clipped(without_folders(text, facts.config), _LONGEST_MESSAGE)
    return environment


def _page_file(name: str) -> str:
    return (files(__package__) / "page" / name).read_text(encoding="utf-8")
