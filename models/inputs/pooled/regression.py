"""From coefficients and price weights to the demand in some records' rows, and back to their gradient."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.price_features import DISPLACEMENT, SWITCHING, PriceFeatures

from .axes import Doubles
from .design import Block, Coefficients
from .likelihood import Evidence, weigh_evidence
from .model import PERSISTENCE
from .rates import LOG_LIMIT, Rates
from .records import Records

_LEAST_EXCESS = -0.95


@dataclass(frozen=True)
class Response:
    """One kind of price feature for one target."""

    channel: int
    kind: str
    places: Ints
    """Among all the features."""
    values: NDArray[np.float32]
    """[len(places), R]."""


def responses_in(records: Records, features: PriceFeatures) -> list[Response]:
    """Those whose features are not zero throughout."""
    kinds = np.array(features.kinds)
    return [
        Response(channel, kind, places, values[places])
        for channel, values in enumerate(records.price_features(features))
        for kind in dict.fromkeys(features.kinds)
        if values[places := np.flatnonzero(kinds == kind)].any()
    ]


class Regression:
    def __init__(
        self, records: Records, layout: Coefficients, responses: list[Response], centre: Doubles, packs: Doubles
    ) -> None:
        self.records, self.layout, self.responses, self._centre = records, layout, responses, centre
        self.packs = packs
        self.design = layout.design(records.cells)
        self.relative_luck = np.ones_like(records.sold)
        """`Evidence.relative_luck`, once it is known. Deep cuts fall on slow stock, which has few buyers to switch."""
        self._blocks = [self.design.series, *self.design.by_period]

    def rates(self, coefficients: Doubles, weights: Doubles, on_shelf: Doubles, scaled: Doubles | None = None) -> Rates:
        """A series' terms add a multiple of the weights `scaled`. While a fit holds those still, logs are linear."""
        series, scaled = self.design.series, weights if scaled is None else scaled
        logs = np.stack([self.design.level(coefficients * self.layout.mask(c)) for c in range(len(weights))])
        effects, by_excess = [], []
        for each in self.responses:
            cell = each.channel, each.places
            both = np.stack([weights[cell], scaled[cell]])
            shared, unit = both.astype(np.float32) @ each.values - (both @ self._centre[cell])[:, None]
            excess = excess_response(series, coefficients * self.layout.mask(each.channel, each.kind))[series.index]
            effects.append(shared + excess * unit)
            by_excess.append(unit * (excess > _LEAST_EXCESS))
            if each.kind != SWITCHING:
                logs[each.channel] += effects[-1]

        rates = Rates(np.exp(logs.clip(-LOG_LIMIT, LOG_LIMIT)), on_shelf)
        for each, effect, slope in zip(self.responses, effects, by_excess, strict=True):
            by_effect = np.ones(1)
            if each.kind == DISPLACEMENT:
                by_effect = rates.recover(each.channel, effect, weights[each.channel, PERSISTENCE])
            elif each.kind == SWITCHING:
                luck = self.relative_luck[self.records.interval, each.channel]
                by_effect = rates.switch(each.channel, effect, self.records.stocked, luck)
            rates.by_weights.append(by_effect)
            rates.by_terms.append(by_effect * slope)
        return rates

    def evidence(self, rates: Rates, dispersion: Doubles, chances: Doubles) -> Evidence:
        totals, closing, variances = self._inputs(rates, dispersion)
        return weigh_evidence(self.records, totals, closing, variances, chances, rates.on_shelf, self.packs)

    def gradients(self, rates: Rates, dispersion: Doubles, chances: Doubles) -> tuple[float, Doubles, Doubles, Doubles]:
        """The log-likelihood, and its gradient for the coefficients, the weights and the dispersion."""
        records, series = self.records, self.design.series
        totals, closing, variances = inputs = [each.requires_grad_() for each in self._inputs(rates, dispersion)]
        with torch.enable_grad():
            value = weigh_evidence(
                records, totals, closing, variances, chances, rates.on_shelf, self.packs
            ).log_likelihood
            of_totals, of_closing, of_dispersion = (each.numpy() for each in torch.autograd.grad(value, inputs))
        of_logs = np.repeat(of_totals.T, records.lengths, axis=1)
        of_logs[records.stocked, records.sell_out_rows] += of_closing
        of_logs *= rates.demand
        to_stocked = (of_logs * (1 - rates.by_level)).sum(axis=0)
        of_logs *= rates.by_level
        of_logs[records.stocked] += to_stocked

        of_coefficients, of_weights = np.zeros(len(self.layout)), np.zeros_like(self._centre)
        for channel, by_row in enumerate(of_logs):
            of_coefficients += sum(_back(block, by_row) for block in self._blocks) * self.layout.mask(channel)
        of_weights[:, PERSISTENCE] = (of_logs * rates.by_persistence).sum(axis=1)
        for each, effect, gain in zip(self.responses, rates.by_terms, rates.by_weights, strict=True):
            by_row, cell = of_logs[each.channel], (each.channel, each.places)
            of_coefficients += _back(series, by_row * effect) * self.layout.mask(each.channel, each.kind)
            pull = by_row * gain
            of_weights[cell] = each.values @ pull.astype(np.float32) - self._centre[cell] * pull.sum()
        return value.item(), of_coefficients, of_weights, of_dispersion

    def jacobian(self, rates: Rates, shares: Doubles, channel: int) -> sparse.csr_array:
        """[I, coefficients and then weights]: the slopes of the logs of a target's totals, from its rows' `shares`."""
        records, series = self.records, self.design.series
        bounds, shares = np.append(records.firsts, len(shares)), shares * rates.by_level[channel]

        def averaged(block: Block) -> sparse.csr_array:
            by_cell = sparse.csr_array((shares, block.index, bounds), (len(bounds) - 1, block.matrix.shape[0]))
            return by_cell @ block.masked(self.layout.mask(channel))

        of_coefficients = sum(map(averaged, self.design.by_period), averaged(series))
        of_weights = np.zeros((len(records.firsts), *self._centre.shape))
        of_weights[:, channel, PERSISTENCE] = records.by_interval(shares * rates.by_persistence[channel])
        for each, effect, gain in zip(self.responses, rates.by_terms, rates.by_weights, strict=True):
            if each.channel == channel:
                own = series.masked(self.layout.mask(channel, each.kind))[series.index[records.firsts]]
                of_coefficients += sparse.diags_array(records.by_interval(shares * effect), format="csr") @ own
                pull = shares * gain
                for place, values in zip(each.places, each.values, strict=True):
                    of_weights[:, channel, place] = records.by_interval(pull * (values - self._centre[channel, place]))
        return sparse.hstack([of_coefficients, sparse.csr_array(of_weights.reshape(len(of_weights), -1))], format="csr")

    def _inputs(self, rates: Rates, dispersion: Doubles) -> list[torch.Tensor]:
        records = self.records
        closing = rates.demand[records.stocked, records.sell_out_rows]
        totals = np.add.reduceat(rates.demand, records.firsts, axis=1).T
        return [torch.tensor(each) for each in (totals, closing, dispersion)]


def excess_response(series: Block, coefficients: Doubles) -> Doubles:
    """For each distinct series: the share by which its weights for one kind of price feature exceed the usual."""
    excess: Doubles = (series.matrix @ coefficients).clip(min=_LEAST_EXCESS)
    return excess


def _back(block: Block, by_row: Doubles) -> Doubles:
    of_coefficients: Doubles = np.bincount(block.index, by_row, block.matrix.shape[0]) @ block.matrix
    return of_coefficients
