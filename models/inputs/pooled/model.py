"""The pooled model as it is stored."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file, save_file

from shelfcast.stored import read_manifest, write_manifest

from .axes import Doubles
from .scans import ScanModel
from .terms import Term

PERSISTENCE = -1
"""The place of the share of a markdown's displacement that outlasts its stock."""
_ARRAYS = ("packs", "coefficients", "weights", "centre", "dispersion", "coefficient_errors", "weight_errors")


@dataclass(frozen=True)
class PooledModel:
    terms: list[Term]
    levels: dict[str, list[str]]
    """The values that training saw of each set of `Term.by` columns."""
    scans: ScanModel
    interval_length: float
    """The mean number of periods in an interval."""
    switching: float
    """The share of the displaced demand in training that switching accounts for."""
    seldom_sells_out: bool
    """Networks may then correct the dispersion. Sell-outs, whose inferred times they take for fact, hide it."""
    converged: bool
    units: float
    """How many `packs` it learnt from."""
    prices_vary: bool
    """The records can tell the effect of price from that of time."""
    packs: Doubles
    """[C]: `Records.pack_sizes`. Chance acts on buyers, so the likelihood counts those."""
    coefficients: Doubles
    weights: Doubles
    """[C, W + 1]: the weight of each price feature, before the terms that scale it, and then the `PERSISTENCE`."""
    centre: Doubles
    """[C, W + 1]: the features' means. The terms give demand at those, not at the reference price."""
    dispersion: Doubles
    """[4, C]: the variances of a series' luck, of an interval's noise and of a period's, and what a sale of another
    target tells of that luck, against one of its own."""
    coefficient_errors: Doubles
    weight_errors: Doubles
    """Draws from the posterior of the coefficients and the weights, less their estimates, along the first axis."""

    def draws(self) -> list["PooledModel"]:
        """Models that the records cannot tell from this one, in opposite pairs. A weight may be negative in them."""
        return [
            replace(self, coefficients=self.coefficients + sign * errors, weights=self.weights + sign * weights)
            for errors, weights in zip(self.coefficient_errors, self.weight_errors, strict=True)
            for sign in (1, -1)
        ]

    def lines(self, terms: list[Term], levels: dict[str, list[str]]) -> Doubles:
        """Its coefficients, carried over to other terms: zero for a term, or a store or product, that it lacks."""
        edges = np.cumsum([term.size(self.levels) for term in self.terms])
        parts = zip(self.terms, np.split(self.coefficients, edges[:-1]), strict=True)
        own = {term.identity: (term, part.reshape(-1, len(term.knots))) for term, part in parts}

        def carried(term: Term) -> list[Doubles]:
            found: dict[str, Doubles] = {}
            if term.identity in own:
                old, lines = own[term.identity]
                named = zip(old.level_names(self.levels), lines, strict=True)
                found = {name: np.interp(term.knots, old.knots, line) for name, line in named}
            return [found.get(name, np.zeros(len(term.knots))) for name in term.level_names(levels)]

        return np.concatenate([line for term in terms for line in carried(term)])

    def save(self, folder: Path) -> None:
        facts = {name: value for name, value in vars(self).items() if name not in _ARRAYS}
        parts = {"terms": [asdict(term) for term in self.terms], "scans": asdict(self.scans)}
        write_manifest(folder / "pooled.json", facts | parts)
        save_file({name: np.ascontiguousarray(getattr(self, name)) for name in _ARRAYS}, folder / "pooled.safetensors")

    @classmethod
    def load(cls, folder: Path) -> "PooledModel":
        facts = read_manifest(folder / "pooled.json")
        facts |= {"terms": [Term(**term) for term in facts["terms"]], "scans": ScanModel(**facts["scans"])}
        return cls(**facts | load_file(folder / "pooled.safetensors"))
