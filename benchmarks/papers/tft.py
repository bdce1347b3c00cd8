"""The TFT: a range that changes often, in which a product sells as its name says."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from harness import Task

from .method import Variant

MECHANISM_OFF = {"names": "none"}
_THESIS = {"name_regression": False}
ABLATION = {
    "the defaults": Variant("tft"),
    "ids, and no names": Variant("tft", MECHANISM_OFF),
    "blind to the product": Variant("tft", MECHANISM_OFF | {"ids": False, "attributes": False}),
    "the LSTM alone, by character": Variant("tft", _THESIS | {"names": "characters"}),
    "the LSTM alone, by subword": Variant("tft", _THESIS),
    "Time2Vec for the calendar": Variant("tft", {"time2vec": 8}),
}

_KINDS = {
    "drinks": ["lager|lgr", "cider|cdr", "orange juice|org jce", "espresso|espr", "Mineralwasser|minwasser", "квас"],
    "chilled": ["yoghurt|yog", "Vollmilch|vollm", "sandwich|sndwch", "crème fraîche|cr fraiche", "豆腐", "bratwurst"],
    "pantry": ["chocolate|choc", "tomato soup|tom soup", "crisps|crsps", "porridge|porr", "charcoal", "緑茶"],
}
"""By category: the spellings of each kind of product."""
_BRANDS = [
    "Alpen",
    "Bayside",
    "Corvo",
    "Dale Farm",
    "Elmhof",
    "Fjord",
    "Gusto",
    "Harlow",
    "Ísey",
    "Juno",
    "Kiln",
    "Lys",
]
_PACKS = ["150g", "330ml", "500 g", "1L", "6x", "XL"]
_FILLERS = ["", "", "", "new", "bio", "classic", "light", "ltd ed"]


def simulated(
    seed: int,
    products: int = 260,
    stores: int = 3,
    days: int = 420,
    life: tuple[int, int] = (21, 84),
    horizon: int = 14,
) -> Task:
    """Daily counts of products that live for some weeks each.

    The kind sets the weekday shape, season and response to a promotion, and with the brand and pack the size. Each
    product and each series also differs in ways that no name tells.
    """
    rng, start = np.random.default_rng(seed), date(2023, 1, 2)
    kinds = [(category, kind.split("|")) for category, own in _KINDS.items() for kind in own]
    weekend = np.array([0, 0, 0, 0.1, 0.5, 1, 0.8]) - 0.35
    weekdays = rng.normal(0.2, 0.6, (len(kinds), 1)) * weekend + rng.normal(0, 0.08, (len(kinds), 7))
    swing, peak, lift = rng.uniform(0, 0.6, len(kinds)), rng.random(len(kinds)), rng.uniform(0.1, 1.1, len(kinds))
    of_kind, of_brand, of_pack, of_store = (
        rng.normal(0, spread, count)
        for spread, count in ((0.5, len(kinds)), (0.35, len(_BRANDS)), (0.25, len(_PACKS)), (0.3, stores))
    )
    frames = []
    for product in range(products):
        kind, brand, pack = (rng.integers(len(each)) for each in (kinds, _BRANDS, _PACKS))
        launch = rng.integers(-life[0] + 1, days)
        when = np.arange(max(launch, 0), min(launch + rng.integers(*life), days))
        shape = weekdays[kind, when % 7] + rng.normal(0, 0.05, 7)[when % 7]
        shape += swing[kind] * np.cos(2 * np.pi * (when / 365.25 - peak[kind]))
        promotion = (rng.random(days // 7 + 1) < 0.2)[when // 7]
        shape += promotion * (lift[kind] + rng.normal(0, 0.1))
        size = 2.3 + of_kind[kind] + of_brand[brand] + of_pack[pack] + rng.normal(0, 0.2)
        name = _as_a_till_writes(rng, _BRANDS[brand], str(rng.choice(kinds[kind][1])), _PACKS[pack])
        for store in range(stores):
            mean = np.exp(size + of_store[store] + rng.normal(0, 0.1) + shape) * rng.gamma(30, 1 / 30, len(when))
            columns = {"store": f"s{store}", "product": f"p{product}", "name": name, "category": kinds[kind][0]}
            columns |= {"date": [start + timedelta(int(day)) for day in when], "promotion": promotion * 1.0}
            frames.append(pl.DataFrame(columns | {"units": rng.poisson(mean) * 1.0}))
    roles = {"keys": ["store", "product"], "time": "date", "targets": ["units"], "known": ["promotion"]}
    data = roles | {"static": ["category"], "text": "name"}
    settings = {"data": data, "frequency": "1d", "horizon": horizon, "clusters": ["category"]}
    return Task("names", settings, pl.concat(frames), [start + timedelta(days - horizon)], pl.lit(True))


def _as_a_till_writes(rng: np.random.Generator, brand: str, kind: str, pack: str) -> str:
    words = [brand, str(rng.choice(_FILLERS)) + rng.choice([" ", ""]) + kind, pack]
    name = " ".join(words if rng.random() < 0.7 else [words[1], brand, pack]).strip()
    return [name, name.upper(), name.title()][rng.integers(3)]
