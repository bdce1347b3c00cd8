"""Fitting the pooled model.

Each round infers when the stock ran out, learns how staff scan and how far each term is shrunk, and then takes
quasi-Newton steps towards the mode of the posterior.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, sparse

from shelfcast.data.grid import NEVER
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span
from shelfcast.models.inputs.catalogue import InputNames
from shelfcast.models.inputs.price_features import DISPLACEMENT, SWITCHING, PriceFeatures

from .axes import Doubles
from .curvature import Curvature, Information
from .design import Coefficients
from .likelihood import Evidence
from .model import PooledModel
from .priors import prior_means, prior_precision, with_learnt_spreads
from .rates import Rates
from .records import Records
from .regression import Regression, responses_in
from .scans import ScanModel, on_shelf, situations
from .terms import choose_terms
from .variation import prices_vary

_ROW_ROUNDS_PER_SECOND, _FEWEST_ROWS, _MOST_ROWS = 70_000, 30_000, 1_200_000
_ROUNDS, _WARM_ROUNDS = (4, 3), (2, 1)
"""The most rounds, and the fewest after which a fit counts as converged."""
_STEPS_IN_A_ROUND = 6
_MOST_JOINT = 1200
_DRAWS = 8
_SELDOM = 0.03
_PINNED, _SMALL_WEIGHT = 1e14, 0.1
_LONGEST_STEP = 3.0
_DISPERSION_INFORMATION = (0.02, 0.004, 0.002, 0.004)
"""A guess at what one interval tells of a log variance. It only scales the steps."""


def fit_pooled(
    panel: Panel, span: Span, inputs: InputNames, seconds: float, earlier: PooledModel | None = None
) -> PooledModel:
    """Within some seconds or, if the config sets them, `train.steps`. An `earlier` fit gives it a start."""
    steps, warm = panel.config.train.steps, earlier is not None and earlier.converged
    deadline = np.inf if steps else time.time() + seconds
    most, fewest = _WARM_ROUNDS if warm else _ROUNDS
    affordable = np.inf if steps else _ROW_ROUNDS_PER_SECOND * seconds / most
    fit = _Fit(_training_records(panel, span, int(np.clip(affordable, _FEWEST_ROWS, _MOST_ROWS))), inputs)
    if earlier and warm:
        fit.start_from(earlier)
    left, rounds, longest = steps or most * _STEPS_IN_A_ROUND, 0, 0.0
    while left > 0 and rounds < most and (not rounds or time.time() + longest < deadline):
        started = time.time()
        fit.round(min(left, _STEPS_IN_A_ROUND), learn_variances=warm or rounds > 0)
        left, rounds, longest = left - _STEPS_IN_A_ROUND, rounds + 1, max(longest, time.time() - started)
    model = fit.model(converged=rounds >= fewest)
    # It sets the number of the networks' outputs, so it must not change under them.
    return replace(model, seldom_sells_out=earlier.seldom_sells_out) if earlier else model


def _training_records(panel: Panel, span: Span, most_rows: int) -> Records:
    """The newest series. Of those yet to expire, the ones that have sold out may not show it, so all are left out."""
    start, stop = span.row_range(panel)
    series = np.flatnonzero(panel.count_sales(start, stop) > 0)
    ends, timeline, schedule = panel.end_tick[series], panel.timeline, panel.schedule[series]
    over = (ends == NEVER) | (timeline.slot_from(schedule, ends) <= timeline.slot_from(schedule, span.until[series]))
    series = series[over] if over.mean() >= 0.5 else series
    series = np.random.default_rng(0).permutation(series)
    series = series[np.argsort(-panel.tick_of(series, panel.offsets[series]), kind="stable")]
    lengths = stop[series] - panel.offsets[series]
    series = np.sort(series[np.cumsum(lengths) - lengths < most_rows])
    return Records(panel, series, stop[series], start[series])


class _Fit:
    """Its `parameters` are the coefficients, then the price weights, then the logs of the variances."""

    def __init__(self, records: Records, inputs: InputNames) -> None:
        self.records, self.features = records, PriceFeatures(inputs.prices, records.panel.config)
        self.channels, responses = records.sold.shape[1], responses_in(records, self.features)
        self.terms, self.levels = choose_terms(inputs.pooled, records.cells, [(r.channel, r.kind) for r in responses])
        self.layout = Coefficients(self.terms, self.levels, records.panel)
        self.centre = np.zeros((self.channels, len(self.features) + 1))
        for each in responses:
            self.centre[each.channel, each.places] = each.values.mean(axis=1) * (
                each.kind not in (DISPLACEMENT, SWITCHING)
            )
        self.regression = Regression(records, self.layout, responses, self.centre, records.pack_sizes())
        series = self.regression.design.series
        self.usage = np.split(np.bincount(series.index) @ series.matrix / len(series.index), self.layout.edges[1:-1])
        self.situations, self.scans = situations(records, self.regression.packs), ScanModel()
        self.on_shelf = records.in_stock
        self.means = prior_means(len(self.layout), self.features, self.channels)
        periods = (records.known * records.lengths[:, None]).sum(axis=0)
        self.means[: self.channels] = np.log(((records.sold * records.known).sum(axis=0) + 0.1) / (periods + 1))
        self.parameters, self.leverage = self.means.copy(), np.zeros(self.channels)
        self.series_mass = np.zeros((records.series[-1] + 1, self.channels))

    def start_from(self, earlier: PooledModel) -> None:
        spreads = {term.identity: term.spread for term in earlier.terms}
        self.terms = [replace(term, spread=spreads.get(term.identity, term.spread)) for term in self.terms]
        lines = earlier.lines(self.terms, self.levels)
        self.parameters = np.concatenate([lines, earlier.weights.ravel(), np.log(earlier.dispersion).ravel()])
        self.scans = earlier.scans

    def round(self, steps: int, learn_variances: bool) -> None:
        """No variance can be learnt while the coefficients are still far off."""
        coefficients, weights, dispersion = self._split(self.parameters)
        rates = self.regression.rates(coefficients, weights, self.on_shelf)
        self.scaled = weights
        evidence = self.regression.evidence(rates, dispersion, self.scans.record_chances(self.records, self.situations))
        self.scans, self.chances = self.scans.fitted(self.records, self.situations, evidence.runs_out)
        self.on_shelf = on_shelf(self.records, evidence.runs_out, self.chances)
        self.regression.relative_luck = evidence.relative_luck
        rates = self.regression.rates(coefficients, weights, self.on_shelf)  # or a sell-out would seem to tell nothing
        information = self._information(rates, evidence, dispersion)
        if learn_variances:
            learnt = Curvature(information, self._prior()).learnt()
            self.terms = with_learnt_spreads(self.terms, self.layout, coefficients, learnt)
            masks = np.stack([self.layout.mask(channel) for channel in range(self.channels)])
            self.leverage = (
                masks @ (learnt[: len(coefficients)] / masks.sum(axis=0).clip(min=1)) / len(self.series_mass)
            )
        self.prior = self._prior()
        self.curvature = Curvature(information, self.prior)
        self._descend(information, steps, hold_variances=not learn_variances)

    def model(self, converged: bool) -> PooledModel:
        coefficients, weights, dispersion = self._split(self.parameters)
        noise = np.random.default_rng(0).standard_normal((_DRAWS, len(self.parameters)))
        errors, count = np.stack([self.curvature.step(each) for each in noise]), len(coefficients)
        packs = self.regression.packs
        return PooledModel(
            terms=self.terms,
            levels=self.levels,
            scans=self.scans,
            interval_length=float(self.records.lengths.mean()),
            switching=self.regression.rates(coefficients, weights, self.on_shelf).share_switched,
            seldom_sells_out=bool(self.records.sells_out.sum() < _SELDOM * len(self.series_mass)),
            converged=converged,
            units=float((self.records.sold * self.records.known / packs)[:, self.records.stocked].sum()),
            prices_vary=prices_vary(self.records),
            packs=packs,
            coefficients=coefficients,
            weights=weights,
            centre=self.centre,
            dispersion=dispersion,
            coefficient_errors=errors[:, :count],
            weight_errors=errors[:, count : count + weights.size].reshape(-1, *weights.shape),
        )

    def _split(self, parameters: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        coefficients, weights, logs = np.split(parameters, np.cumsum([len(self.layout), self.centre.size]))
        return coefficients, weights.reshape(self.centre.shape), np.exp(logs.clip(-10, 3)).reshape(-1, self.channels)

    def _prior(self) -> sparse.csr_array:
        return prior_precision(self.terms, self.usage, self.features, self.channels)

    def _loss(self, parameters: Doubles) -> tuple[float, Doubles]:
        """Minus the log-posterior, and its gradient.

        The luck that the coefficients have taken up is given back to its variance, as in restricted likelihood.
        """
        coefficients, weights, dispersion = self._split(parameters)
        rates = self.regression.rates(coefficients, weights, self.on_shelf, self.scaled)
        value, *slopes = self.regression.gradients(rates, dispersion, self.chances)
        value += self.leverage @ np.log1p(dispersion[0] * self.series_mass).sum(axis=0) / 2
        slopes[2][0] += self.leverage * (self.series_mass / (1 + dispersion[0] * self.series_mass)).sum(axis=0) / 2
        gradient = np.concatenate([slopes[0], slopes[1].ravel(), (slopes[2] * dispersion).ravel()])
        pull = self.prior @ (parameters - self.means)
        return (parameters - self.means) @ pull / 2 - value, pull - gradient

    def _descend(self, information: Information, steps: int, hold_variances: bool) -> None:
        """Newton's step, with small weights that it would make negative held at zero. Then L-BFGS, in its units."""
        start, (value, gradient) = self.parameters.copy(), self._loss(self.parameters)
        weights, held = len(self.layout) + np.arange(self.centre.size), np.zeros(len(start), dtype=bool)
        target = (start - self.curvature.step(self.curvature.whitened(gradient)))[weights]
        whiten = linalg.inv(linalg.cholesky(self.curvature.covariance(weights), lower=True))
        held[weights] = optimize.nnls(whiten, whiten @ target)[0] <= 0
        held[weights] &= start[weights] < _SMALL_WEIGHT
        if start[held].any():
            start[held] = 0
            value, gradient = self._loss(start)
        held[weights[-1] + 1 :] = hold_variances
        curvature = Curvature(information, self.prior + sparse.diags_array(_PINNED * held))
        newton = curvature.whitened(gradient)
        unit = np.linalg.norm(newton) / max(1.0, np.abs(curvature.step(newton)).max() / _LONGEST_STEP)

        def loss(place: Doubles) -> tuple[float, Doubles]:
            parameters = start + unit * curvature.step(place)
            own, slopes = self._loss(parameters) if place.any() else (value, gradient)
            return own - value, unit * curvature.whitened(slopes)

        limits = {"maxiter": steps, "maxfun": steps, "ftol": 0, "gtol": 0}
        found = optimize.minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=limits)
        self.parameters = start + unit * curvature.step(found.x)
        self.parameters[weights] = self.parameters[weights].clip(min=0)

    def _information(self, rates: Rates, evidence: Evidence, dispersion: Doubles) -> Information:
        """That of Poisson totals, less what each series' luck takes from it."""
        records, sizes = self.records, np.diff(self.layout.edges)
        order = np.argsort(sizes, kind="stable")
        joint = np.repeat(np.isin(np.arange(len(sizes)), order[np.cumsum(sizes[order]) <= _MOST_JOINT]), sizes)
        information = Information(np.append(joint, np.ones(len(self.parameters) - len(joint), dtype=bool)))
        by_series = sparse.csr_array((np.ones(len(records.series)), (records.series, np.arange(len(records.series)))))
        for channel, demand in enumerate(rates.demand):
            exposed = demand * (self.on_shelf if channel == records.stocked else 1) + 1e-12
            totals = records.by_interval(exposed)
            slopes = self.regression.jacobian(rates, exposed / totals[records.interval], channel)
            mass = (
                totals
                / self.regression.packs[channel]
                * records.known[:, channel]
                * evidence.credibility[:, channel].numpy()
            )
            self.series_mass[:, channel] = by_series @ mass
            information.add(slopes, mass)
            information.add((by_series * mass).tocsr() @ slopes, -1 / (1 / dispersion[0, channel] + by_series @ mass))
        variances = np.arange(-dispersion.size, 0)
        information.matrix[variances, variances] += np.repeat(_DISPERSION_INFORMATION, self.channels) * len(
            records.firsts
        )
        return information
