"""Reading what earlier releases stored."""

from pathlib import Path
from typing import Any

from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.stored import read_manifest

_BANDS = ["band:-1.5:0", "band:0:0.15", "band:0.15:0.4", "band:0.4:0.8", "band:0.8:2.5"]


def format_1_preprocessor(folder: Path, predictor: dict[str, Any]) -> Preprocessor:
    """Format 1 did not list its inputs. They follow from the shape and the config in the predictor's manifest."""
    shape, data, train = predictor["shape"], predictor["config"]["data"], predictor["config"]["train"]
    priced = data["targets"] if isinstance(data["price"], str) else list(data["price"] or ())
    counts = data["kind"] == "intervals" or data["stock"]
    derived = ["time_to_expiry"] * bool(data["expires"]) + ["time_since_reduction"] * bool(counts and priced)
    prices = []
    if priced and train["monotone_price"]:
        spikes = data["kind"] == "intervals" if train["price_spikes"] is None else train["price_spikes"]
        displaces = len(data["targets"]) > 1 and any(target in priced for target in data["stock"])
        prices = _BANDS + ["spike:0.5", "spike:0.85", "cuts"] * spikes + ["displacement"] * displaces
    inputs = {"seasonal": shape["seasonal"], "summary": shape["summary"], "derived": derived, "prices": prices}
    return Preprocessor.load(folder, read_manifest(folder / "encoder.json") | {"inputs": inputs})
