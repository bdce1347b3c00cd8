"""A guess as sentences for the terminal."""

from .guess import Guess
from .render import KINDS
from .sample import ROWS, Sample
from .trial import Trial

_MOST_NAMES = 12


def sentences(guess: Guess, sample: Sample, trial: Trial) -> list[str]:
    timing, lines, attributes = guess.timing, guess.lines, guess.attributes
    said = [f"The headers are those of {lines.system.name}."] if lines.system.name else []
    said.append(f"Kind: {guess.kind} ({KINDS[guess.kind]}).")
    series = lines.frame.drop_nulls(guess.keys).n_unique(guess.keys) if guess.keys else 1
    keys = f"{', '.join(guess.keys)}, which make {series:,} series in the {lines.frame.height:,} rows read"
    price = f"{guess.pricing.revenue} / {guess.target}, as {guess.pricing.revenue} is a line's total"
    time = "the column headers" if sample.wide else " and ".join(timing.columns)
    roles = {
        "Keys": keys if guess.keys else "none, so the sales are one series",
        "Time": f"{time}, dated by {sample.lookup}" if sample.lookup else time,
        "Frequency": f"{guess.frequency}, with a horizon of {guess.horizon} periods",
        "Target": _target(guess),
        "End": timing.end,
        "Opening hours": " to ".join(guess.hours or ()),
        "Closed, as there are never sales": ", ".join(guess.closed),
        "Price": price if guess.pricing.revenue else guess.price,
        "Promotions and other prices": ", ".join(attributes.planned),
        "Static": ", ".join(attributes.static),
        "Text": attributes.text,
        "Stock-outs": attributes.stockout,
        "Filled down from an order's first line": ", ".join(name for each in guess.fill_down.values() for name in each),
        "Not used": _some(guess.unused),
    }
    for role, columns in roles.items():
        if columns:
            other = guess.runners_up.get(flag := role.lower())
            said.append(f"{role}: {columns}." + (f" The runner-up is {other}: --{flag} chooses." if other else ""))
    said += filter(None, [guess.pricing.remark])
    if guess.missing_rows:
        said.append("The rows have gaps and no zeros, so a period with no row counts as zero: `data.missing_rows`.")
    if guess.repeats:
        fate = "They are added up" if guess.duplicates == "sum" else "They are copies, and are left out"
        said.append(f"{guess.repeats:,} rows repeat their keys and time. {fate}: `data.duplicates`.")
    return [*said, *_outcome(sample, trial), *_doubts(sample)]


def _target(guess: Guess) -> str:
    if guess.lines.unpivot:
        return f"the cells of {_some(list(guess.lines.unpivot))}, called {guess.target}"
    if guess.counts_lines:
        return f"the number of lines, called {guess.target}, as no column holds a quantity"
    return f"the cells, called {guess.target}" if guess.lines.cells else guess.target


def _outcome(sample: Sample, trial: Trial) -> list[str]:
    if trial.failure:
        return [f"To correct, before a run: {trial.failure}"]
    scope = "" if sample.is_whole else f", the first {ROWS:,} rows"
    scope += ", with the guess that is left to decide" if sample.undecided else ""
    return [f"Read this way{scope}: {said}" if place == 0 else said for place, said in enumerate(trial.said)]


def _doubts(sample: Sample) -> list[str]:
    return [
        f"To decide: {doubt} The config has a line for it, marked DECIDE."
        if setting in sample.undecided
        else f"The file does not settle `data.read.{setting}`. Check the guess: {sample.settings[setting]}."
        for setting, doubt in sample.doubts.items()
    ]


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
