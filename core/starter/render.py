"""A guess as a commented config."""

import json
import re
from collections.abc import Mapping
from pathlib import PurePosixPath

from .guess import Guess
from .sample import Sample

KINDS = {
    "periods": "one row is a series' total for one period",
    "transactions": "one row is a till line, and lines are summed into periods",
    "intervals": "one row is the total while one price was displayed",
}
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_COMMENTS_AT = 40
_DECIDE = "DECIDE: the file does not say. Correct this, and take out the first #"

Value = str | float | bool | list[str] | list[Mapping[str, "Value"]] | Mapping[str, "Value"] | None


def render(
    guess: Guess, sample: Sample, addresses: Mapping[str, str | None], quarantine_share: float | None = None
) -> str:
    """`addresses` are those of the sales, the plan and the lookup. Each commented setting can be switched on alone."""
    sales, plan, lookup = addresses["sales"] or "", addresses["plan"], addresses["lookup"]
    timing, attributes, checks = guess.timing, guess.attributes, {"quarantine_share": quarantine_share}

    def role(flag: str, comment: str) -> str:
        return f"{comment}; or {_yaml(guess.runners_up[flag])}" if flag in guess.runners_up else comment

    time = list(timing.columns) if timing.columns[1:] else timing.columns[0]
    lines = [
        "# Shelfcast guessed these settings from the sales. Check them, then run `shelfcast run`.",
        _line("name", _name(sales), "names the model and the experiment"),
        _line("storage", "out", "a folder or s3://bucket/prefix for everything that Shelfcast writes"),
        "",
        "data:",
        _line("  sales", sales, "a file, folder, glob or s3:// address"),
        _line("  plan", plan or "plan.csv", "keys, time, and future prices and promotions", active=bool(plan)),
        _line("  lookups", [lookup or "stores.csv"], "tables that add columns to the sales", active=bool(lookup)),
        _line("  kind", guess.kind, KINDS[guess.kind]),
        _line("  keys", guess.keys, role("keys", "what identifies a series")) or "  keys: []",
        _line("  store", guess.store, "the key that tells stores apart"),
        _line("  time", time, role("time", _time_comment(sample))),
        _line("  end", timing.end, "when the price was taken down"),
        _line("  expires", timing.expires if timing.end else None, "the day on which a series ends"),
        _line("  targets", [guess.target], role("target", "what to forecast")),
        _line("  constants", {guess.target: 1} if guess.counts_lines else None, "each line counts as one"),
        _line("  unpivot", list(guess.lines.unpivot), "one column for each product; add new ones here"),
        _line("  price", guess.price, role("price", "demand never rises with it")),
        _line("  revenue", guess.pricing.revenue, "a line's total, which gives the price"),
        _line("  known", attributes.planned if plan else None, "known ahead, from the plan"),
        _line(
            "  observed", None if plan else attributes.planned, "move to `known` once a plan gives their future values"
        ),
        _line("  static", attributes.static, "attributes of a series"),
        _line("  text", attributes.text, "the product's name"),
        _line("  stockout", attributes.stockout, "the share of the period with an empty shelf"),
        _line("  fill_down", guess.fill_down, "only the first of a run of lines has these"),
        _line("  exclude", guess.exclude, "rows that are no sales"),
    ]
    if guess.kind == "periods":
        lines.append(_line("  missing_rows", "zero", "a period with no row sold nothing", bool(guess.missing_rows)))
        lines.append(_line("  duplicates", guess.duplicates, "of rows with the same keys and time: sum, first or last"))
    lines += _read_settings(sample)
    if guess.unused:
        lines.append(f"  # Not used: {_yaml(guess.unused)}")
    lines += [
        "",
        _line("frequency", guess.frequency, "30m, 1h, 1d, 1w, 1mo, 1q and the like; finer sales are summed"),
        _line("horizon", guess.horizon, "how many open periods to forecast"),
        "",
        *_calendar(guess),
        "",
        _line("checks", checks if quarantine_share else None, "the share of rows that may be set aside as bad"),
        _line("clusters", attributes.static[:2], "one scaler for each combination", active=False),
        _line("models", "auto", "or a list of families, such as [mrt, lightgbm]", active=False),
        _line("train", {"time_limit": 300}, "seconds for the whole run", active=False),
    ]
    return "\n".join(line for line in lines if line is not None) + "\n"


def _read_settings(sample: Sample) -> list[str | None]:
    if len(sample.undecided) == len(sample.settings):
        return [_line("  read", sample.settings, _DECIDE, active=False)]
    lines: list[str | None] = ["  read:"]
    for setting, value in sample.settings.items():
        undecided = setting in sample.undecided
        comment = _DECIDE if undecided else "a guess: the file does not say"
        lines.append(_line(f"    {setting}", value, comment, active=not undecided))
    return lines


def _calendar(guess: Guess) -> list[str | None]:
    opens, closes = guess.hours or (None, None)
    closed: list[Mapping[str, Value]] = [{"days": guess.closed, "closed": True}] if guess.closed else []
    lines = [
        _line("  opens", opens, "the earliest time in the sales"),
        _line("  closes", closes, "and the latest"),
        _line("  hours", closed, "there are never sales on these days"),
        _line("  week_starts", guess.week_starts, "as the sales are dated"),
    ]
    if not any(lines):
        example = {"country": "GB-ENG", "timezone": "Europe/London"}
        return [_line("calendar", example, "the holidays' country and region, and the time zone", active=False)]
    return [
        "calendar:",
        *lines,
        _line("  country", "GB-ENG", "the country and region whose holidays apply", active=False),
        _line("  timezone", "Europe/London", "the stores' time zone", active=False),
    ]


def _line(key: str, value: Value, comment: str, active: bool = True) -> str | None:
    if value in (None, [], {}):
        return None
    setting = f"{key}: {_yaml(value)}" if active else f"{_commented(key)}: {_yaml(value)}"
    return f"{setting:<{_COMMENTS_AT - 2}}  # {comment}"


def _commented(key: str) -> str:
    """Taking out the `# ` leaves the key at its proper depth."""
    return key.replace(key.lstrip(), f"# {key.lstrip()}")


def _yaml(value: Value) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if (
        isinstance(value, str)
        and re.fullmatch(r"([^\W\d]|\d+[mhdw]o?$|/)[\w./-]*", value)
        and value.lower() not in _YAML_WORDS
    ):
        return value
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())


def _name(sales: str) -> str:
    return re.sub(r"\W+", "_", PurePosixPath(sales).name.split(".")[0]).strip("_") or "sales"


def _time_comment(sample: Sample) -> str:
    return "a name for the dates in the header" if sample.wide else "when the sale was made"
