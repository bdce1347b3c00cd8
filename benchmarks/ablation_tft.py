"""The experiments of the thesis on product names in a TFT, as backtests of one task with a `data.text` column.

python benchmarks/ablation_tft.py FOLDER
"""

from harness import ablation_arguments, backtest_wql, print_table

BLIND = {"shortcut": False, "attributes": False, "ids": False, "names": "none", "category_weight": 0}
"""The thesis' baseline, which cannot tell products apart."""
VARIANTS = {
    "AR": ("ar", {"elasticity": False}),
    "LSTM": ("lstm", {}),
    "TFT, blind to the product": ("tft", BLIND),
    "with ids": ("tft", BLIND | {"ids": True}),
    "with names by character": ("tft", BLIND | {"names": "characters"}),
    "with names by subword": ("tft", BLIND | {"names": "subwords"}),
    "with subwords and the category loss": ("tft", BLIND | {"names": "subwords", "category_weight": 0.01}),
    "with Time2Vec for the calendar": ("tft", BLIND | {"time2vec": 8}),
    "the defaults": ("tft", {}),
}


def main() -> None:
    task, train = ablation_arguments(__doc__, steps=120)
    print_table([{"variant": name, "wql": backtest_wql(task, *variant, train)} for name, variant in VARIANTS.items()])


if __name__ == "__main__":
    main()
