"""From a run's facts to one HTML file, with its styles, scripts and data inside it."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from .accuracy import accuracy_section
from .answers import answers
from .changes import Changes, changes_section
from .events import events_section
from .explanations import explanations_section
from .facts import Facts
from .left_out import left_out_section
from .one_offs import one_offs_section
from .prices import largest_gains, markdown_section, response_section
from .response import Response
from .series import choose, explorer
from .trial import trial_section
from .words import clipped, counted, moment, periods

_LONGEST_MESSAGE = 2000


def render(facts: Facts) -> str:
    config, panel, evidence, changes = facts.config, facts.panel, facts.evidence, Changes.of(facts)
    movers = changes.movers["series"].to_list() if changes else []
    chosen = choose(facts, [*largest_gains(facts), *movers])
    response = Response.of(facts, list(chosen))
    sections = [
        changes_section(facts, changes),
        evidence and events_section(evidence, facts),
        left_out_section(facts),
        one_offs_section(facts),
        markdown_section(facts),
        trial_section(facts),
        evidence and accuracy_section(evidence, config),
        response_section(facts, response),
        evidence and explanations_section(evidence),
    ]
    live, origin = int(panel.live.sum()), moment(panel.clock.start(panel.origin), config)
    return (
        _environment()
        .from_string(_page_file("report.html"))
        .render(
            facts=facts,
            name=config.name,
            scope=f"{counted(live, 'series')}, for {periods(config.horizon, config)} from {origin}",
            answers=answers(facts, changes),
            live=live,
            shown=int(panel.live[list(chosen)].sum()),
            chosen=chosen,
            explorer=explorer(facts, chosen, response),
            sections=[section for section in sections if section],
            style=_page_file("report.css"),
            scripts=[_plotly(), _page_file("charts.js"), _page_file("series.js")],
        )
    )


def _environment() -> Environment:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.filters["clipped"] = lambda text: clipped(text, _LONGEST_MESSAGE)
    return environment


def _page_file(name: str) -> str:
    return (files(__package__) / "page" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
