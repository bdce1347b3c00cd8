"""SLST-PKNet's ablation study, as backtests of one task.

python benchmarks/ablation_slst_pknet.py FOLDER
"""

from harness import ablation_arguments, backtest_wql, print_table

VARIANTS = {
    "the whole model": {},
    "without related products": {"related": 0},
    "without marketing features": {"marketing": False},
    "without the combined sub-model": {"combined": False},
    "without prior knowledge": {"prior_knowledge": False},
    "without co-integration": {"cointegration": False},
    "without the short term": {"short_term": 0},
    "without the long term": {"long_term": False},
    "the defaults, with the shortcut": {"shortcut": True},
}


def main() -> None:
    task, train = ablation_arguments(__doc__, steps=120)
    scores = {
        name: backtest_wql(task, "slst_pknet", {"shortcut": False} | change, train) for name, change in VARIANTS.items()
    }
    print_table([{"variant": name, "wql": wql} for name, wql in scores.items()])


if __name__ == "__main__":
    main()
