"""The guesses as a commented config, and as sentences."""

import json
import re
from pathlib import PurePosixPath

from .guess import Guess
from .sample import Sample

_KINDS = {
    "periods": "one row is a series' total for one period",
    "transactions": "one row is a till line, and lines are summed into periods",
    "intervals": "one row is the total while one price was displayed",
}
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_COMMENTS_AT = 40

Value = str | int | bool | list[str] | None


def render(guess: Guess, sample: Sample, sales: str, plan: str | None) -> str:
    timing = guess.timing
    opens, closes = guess.hours or (None, None)
    lines = [
        "# Shelfcast guessed these settings from the sales. Check them, then run `shelfcast run`.",
        _line("name", _name(sales), "names the model and the experiment"),
        _line("storage", "out", "a folder or s3://bucket/prefix for everything that Shelfcast writes"),
        "",
        "data:",
        _line("  sales", sales, "a file, folder, glob or s3:// address"),
        _line("  plan", plan or "plan.csv", "keys, time, and future prices and promotions", active=bool(plan)),
        _line("  lookups", ["stores.csv"], "tables that add columns, joined on the keys", active=False),
        _line("  kind", guess.kind, _KINDS[guess.kind]),
        _line("  keys", guess.keys, "what identifies a series"),
        _line("  time", list(timing.columns) if timing.columns[1:] else timing.columns[0], _time_comment(sample)),
        _line("  end", timing.end, "when the price was taken down"),
        _line("  expires", timing.expires if timing.end else None, "the day on which a series ends"),
        _line("  targets", [guess.target], "what to forecast"),
        _line("  price", guess.price, "demand never rises with it"),
        _line("  known", guess.planned if plan else None, "known ahead, from the plan"),
        _line("  observed", None if plan else guess.planned, "move to `known` once a plan gives their future values"),
        _line("  static", guess.static, "attributes of a series"),
        _line("  text", guess.text, "the product's name"),
        _line("  stockout", guess.stockout, "the share of the period with an empty shelf"),
    ]
    if guess.kind == "periods":
        lines.append(_line("  missing_rows", "zero", "if a period with no row sold nothing", active=False))
        lines.append(_line("  duplicates", "sum" if guess.repeats else None, "or first, or last", active=False))
    if sample.settings:
        lines.append("  read:" if len(sample.undecided) < len(sample.settings) else "  # read:")
    for setting, value in sample.settings.items():
        undecided = setting in sample.undecided
        comment = "DECIDE: the file can be read either way" if undecided else "a guess: the file does not say"
        lines.append(_line(f"    {setting}", value, comment, active=not undecided))
    if guess.unused:
        lines.append(f"  # Not used: {_yaml(guess.unused)}")
    lines += [
        "",
        _line("frequency", guess.frequency, "30m, 1h, 1d, 1w, 1mo and the like; finer sales are summed"),
        _line("horizon", guess.horizon, "how many open periods to forecast"),
        "",
        "calendar:" if guess.hours else "# calendar:",
        _line("  opens", opens, "the earliest time in the sales"),
        _line("  closes", closes, "and the latest"),
        _line("  country", "GB", "whose public holidays apply", active=False),
        _line("  timezone", "Europe/London", "the stores' time zone", active=False),
        "",
        _line("clusters", guess.static[:2], "one scaler for each combination", active=False),
        _line("models", "auto", "or a list of families, such as [mrt, lightgbm]", active=False),
        "# train:",
        _line("  time_limit", 300, "seconds for the whole run", active=False),
    ]
    return "\n".join(line for line in lines if line is not None) + "\n"


def sentences(guess: Guess, sample: Sample) -> list[str]:
    timing = guess.timing
    said = [
        f"Kind: {guess.kind} ({_KINDS[guess.kind]}).",
        f"Keys: {', '.join(guess.keys)}, which make {guess.series:,} series in the {sample.frame.height:,} rows read.",
        "Time: the column headers." if sample.wide else f"Time: {' and '.join(timing.columns)}.",
        f"Frequency: {guess.frequency}, with a horizon of {guess.horizon} periods.",
        f"Target: the cells, called {guess.target}." if sample.wide else f"Target: {guess.target}.",
    ]
    roles = {
        "End": timing.end,
        "Opening hours": " to ".join(guess.hours or ()),
        "Price": guess.price,
        "Promotions and other prices": ", ".join(guess.planned),
        "Static": ", ".join(guess.static),
        "Text": guess.text,
        "Stock-outs": guess.stockout,
        "Not used": ", ".join(guess.unused),
    }
    said += [f"{role}: {columns}." for role, columns in roles.items() if columns]
    if guess.repeats:
        said.append(f"To decide: {guess.repeats:,} rows repeat their keys and time. Set `data.duplicates`.")
    for setting, doubt in sample.doubts.items():
        if setting in sample.undecided:
            said.append(f"To decide: {doubt}")
        else:
            said.append(f"The file does not settle `data.read.{setting}`. Check the guess: {sample.settings[setting]}.")
    return said


def _line(key: str, value: Value, comment: str, active: bool = True) -> str | None:
    if value is None or value == []:
        return None
    setting = f"{key}: {_yaml(value)}" if active else f"{_commented(key)}: {_yaml(value)}"
    return f"{setting:<{_COMMENTS_AT - 2}}  # {comment}"


def _commented(key: str) -> str:
    """Taking out the `# ` leaves the key at its proper depth."""
    return key.replace(key.lstrip(), f"# {key.lstrip()}")


def _yaml(value: Value) -> str:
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
    return "a name for the dates in the header" if sample.wide else "one column, or a date and a time of day"
