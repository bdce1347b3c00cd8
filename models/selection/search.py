"""Optional search for a network's settings, scored on the validation periods before the backtest."""

from typing import Any

from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.models.layers.network import NetworkOptions
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.training.model import Budget, FitJob, best_validation_loss

from .study import Study

_SHARE_OF_TIME = 0.5


def search(family: str, options: NetworkOptions, study: Study, budget: Budget) -> NetworkOptions:
    """The best of `train.search` short fits, the first with the usual settings. What the config sets stays fixed."""
    try:
        import optuna
    except ImportError:
        raise ConfigError("`train.search` needs Optuna. Install Shelfcast with its `search` extra.") from None
    train, dataset = study.panel.config.train, study.horizons_by_fold[0].dataset
    ranges: dict[str, tuple[float, float, bool]] = {
        "learning_rate": (options.learning_rate / 5, options.learning_rate * 3, True),
        "weight_decay": (0.0, 0.5, False),
        "dropout": (0.0, 0.4, False),
    }
    free = {
        name: bounds
        for name, bounds in ranges.items()
        if hasattr(options, name) and name not in options.model_fields_set
    }
    budget = budget.share(_SHARE_OF_TIME)

    def validation_loss(trial: Any) -> float:
        tried = {name: trial.suggest_float(name, low, high, log=log) for name, (low, high, log) in free.items()}
        part = budget.share(1 / (train.search - trial.number))
        job = FitJob(f"{family}, try {trial.number + 1}", dataset, study.folds[0].train, part, train.seed)
        try:
            new_model(family, dataset.shape, options.model_copy(update=tried | {"copies": 1})).fit(job)
        except ConfigError:
            raise
        except ShelfcastError:  # it diverged
            return float("inf")
        return best_validation_loss(job.curve) or float("inf")

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    tries = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=train.seed, n_startup_trials=4))
    tries.enqueue_trial({name: getattr(options, name) for name in free})
    tries.optimize(validation_loss, n_trials=train.search)
    return options.model_copy(update=tries.best_params)
