"""Things to do to a command from inside its process."""

import os
import pkgutil
import signal
import sys
from dataclasses import dataclass, replace

import yaml
from support.commands import wait_for

from shelfcast import bounded
from shelfcast.data import simulate


@dataclass(frozen=True)
class _Patch:
    """Steps in before a function, at the first call with an argument that ends in `ending`."""

    function: str
    ending: str = ""

    def __call__(self, files):
        owner, _, name = self.function.rpartition(".")
        owner, pending = pkgutil.resolve_name(owner), [True]
        original = getattr(owner, name)

        def patched(*arguments, **settings):
            if pending and any(str(each).endswith(self.ending) for each in arguments):
                pending.clear()
                self.act(files)
            return original(*arguments, **settings)

        setattr(owner, name, patched)


def in_small_pieces(files):
    """So that the test shop counts as large."""
    bounded._ROWS_AT_ONCE = 800


class Pause(_Patch):
    def act(self, files):
        (files / "paused").touch()
        wait_for(lambda: not (files / "paused").exists())


class Die(_Patch):
    def act(self, files):
        os.kill(os.getpid(), signal.SIGKILL)


class Crash(_Patch):
    def act(self, files):
        raise RuntimeError("broken on purpose")


class FillDisk(_Patch):
    """From then on no file can grow past a few kilobytes, and the writes that try are cut short."""

    def act(self, files):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


class PauseAfterACheckpoint(Pause):
    """Checkpoints at every step, and stops in the fourth."""

    def __call__(self, files):
        from shelfcast.models.training import lightning_module as module

        module._CHECKPOINT_SECONDS = 0
        step = module.Training.on_train_batch_start

        def on_train_batch_start(training, *arguments):
            if training.schedule.step == 3:
                self.act(files)
            return step(training, *arguments)

        module.Training.on_train_batch_start = on_train_batch_start


def spoil(predictor):
    """The same model, with ranges ten times too wide."""
    from shelfcast.models.prediction.calibration import Calibration

    levels = predictor.preprocessor.levels
    factors = [[10.0] * len(levels)] * predictor.preprocessor.horizon
    return replace(predictor, calibration=Calibration(factors, levels.index(0.5)))


def spoil_warm_starts(files):
    from shelfcast.models.selection import checked_fit

    checked_fit.warm_start = lambda earlier, *_: spoil(earlier)


def record_first_steps(files):
    from shelfcast.models.training.lightning_module import Training

    start = Training.on_train_start

    def on_train_start(training):
        with open("first_steps", "a") as file:
            print(training.schedule.step, file=file)
        start(training)

    Training.on_train_start = on_train_start


def shorten_the_demo(files):
    """Its three jobs also go without the Data Docs and the UI's history of checks, which other tests cover."""
    from dagster._core.storage.event_log.sql_event_log import SqlEventLogStorage

    from shelfcast.data.simulate import shop
    from shelfcast.pipelines import wrap_up

    wrap_up._publish_data_docs = SqlEventLogStorage.store_asset_check_event = lambda *_: None
    shop.SHOP_CONFIG = shop.SHOP_CONFIG.replace("origins: 2", "origins: 1")
    settings = yaml.safe_load(simulate.DEMO_CONFIG) | {"models": ["pooled"], "train": {"steps": 18}}
    simulate.DEMO_CONFIG = yaml.safe_dump(settings | {"backtest": {"origins": 1}})


def forbid_lightning(files):
    """Shelfcast is imported afresh, and fails if it imports Lightning."""
    for name in list(sys.modules):
        if name.partition(".")[0] in ("shelfcast", "pytorch_lightning"):
            del sys.modules[name]
    sys.modules["pytorch_lightning"] = None


def poll_celery_often(files):
    """Dagster and the workers would each sleep for up to a second at every step."""
    from dagster_celery import core_execution_loop
    from kombu.transport.virtual import Transport

    core_execution_loop.TICK_SECONDS = Transport.polling_interval = 0.1


def as_celery(files):
    """The arguments go to the `celery` command instead."""
    from celery.bin.celery import celery

    poll_celery_often(files)
    celery.main(sys.argv[1:])
