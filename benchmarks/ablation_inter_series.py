"""The Inter-Series Transformer's ablations, as its paper's Tables 5 and 6, and without its attention between series.

ablation_inter_series.py TASK_FOLDER [--steps N] [--seed N]
"""

from typing import Any

from harness import ablation_arguments, evaluate, print_table

VARIANTS: dict[str, dict[str, Any]] = {
    "as in the paper": {},
    "no attention between series": {"peer_attention": False},
    "one embedding for the combined keys": {"identifiers": "combined"},
    "keys projected with the numbers": {"identifiers": "joint"},
    "categorical dates and a positional encoding": {"dates": "positional"},
    "with the shortcut": {"shortcut": True},
}


def main() -> None:
    task, train = ablation_arguments(__doc__, steps=200)
    train |= {"patience": None}
    rows = []
    for name, options in VARIANTS.items():
        model_options = {"inter_series": {"shortcut": False, "peer_keys": False, "lead_map": False, **options}}
        scores = evaluate(task, {"models": ["inter_series"], "model_options": model_options, "train": train})
        rows.append({"variant": name, **scores})
    print_table(rows)


if __name__ == "__main__":
    main()
