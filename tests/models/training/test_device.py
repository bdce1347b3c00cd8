"""Choosing a device, and working on it. The GPUs are stand-ins."""

import warnings

import numpy as np
import pytest
import torch
from support.gpus import ELSEWHERE, NO_KERNELS, SecondDevice, install_cards
from support.networks import NETWORKS, network_and_sampler, small_dataset
from support.shops import daily_sales, daily_settings, fit_family, panel_of

from shelfcast.config.training import TrainConfig
from shelfcast.errors import ConfigError
from shelfcast.models.training import device
from shelfcast.models.training.device import Device, infer, training_device
from shelfcast.models.training.examples import Example
from shelfcast.models.training.neural_model import NeuralModel
from shelfcast.models.training.objective import objective
from shelfcast.models.training.trainer import hardware


@pytest.fixture(autouse=True)
def probed_afresh():
    probe = device.probe
    probe.cache_clear()
    yield
    probe.cache_clear()


@pytest.mark.parametrize(
    ("cards", "train", "expected", "shown", "problem"),
    [
        ([], {}, ("cpu", 1, "32-true"), "CPU", None),
        (["A100"], {}, ("cuda", 1, "bf16-mixed"), "A100 in bfloat16", None),
        (["A100"], {"accelerator": "cpu"}, ("cpu", 1, "32-true"), "CPU", None),
        (["Tesla T4"], {}, ("cuda", 1, "32-true"), "Tesla T4 in float32", None),
        (["GTX 1080"], {}, ("cpu", 1, "32-true"), "CPU", f"cannot use the GTX 1080: {NO_KERNELS}."),
        (["A100", "Tesla T4"], {"devices": 2}, ("cuda", 2, "32-true"), "2 x A100 / Tesla T4 in float32", None),
        (["A100", "GTX 1080"], {"devices": 2}, ("cuda", 1, "bf16-mixed"), "A100 in bfloat16", f"{NO_KERNELS}."),
        (["A100"], {"devices": 2}, ("cuda", 1, "bf16-mixed"), "A100 in bfloat16", "finds only 1."),
    ],
)
def test_the_trainer_gets_the_cards_that_work(monkeypatch, cards, train, expected, shown, problem):
    install_cards(monkeypatch, *cards)
    settings, chosen = hardware(TrainConfig(**train)), training_device(TrainConfig(**train))
    assert (settings["accelerator"], settings["devices"], settings["precision"]) == expected
    assert str(chosen) == shown
    assert chosen.problem.endswith(problem) if problem else chosen.problem is None


def test_a_driver_that_is_too_old_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: warnings.warn("The driver is too old", stacklevel=1))
    assert training_device(TrainConfig()) == Device(problem="torch cannot start CUDA: The driver is too old.")


@pytest.mark.parametrize(("cards", "cause"), [([], "no CUDA device"), (["GTX 1080"], NO_KERNELS)])
def test_a_gpu_that_was_insisted_on_is_needed_to_train_but_not_to_forecast(monkeypatch, cards, cause):
    install_cards(monkeypatch, *cards)
    with pytest.raises(ConfigError, match=cause):
        hardware(TrainConfig(accelerator="gpu"))
    assert infer(TrainConfig(accelerator="gpu"), [], lambda _, place: place) == "cpu"


@pytest.mark.parametrize(
    ("family", "precision"), [("mlp", "bf16-mixed"), ("lstm", "32-true"), ("tft", "32-true"), ("slst_pknet", "32-true")]
)
def test_no_lstm_trains_under_autocast(monkeypatch, family, precision):
    network, _ = network_and_sampler(small_dataset(), family)
    install_cards(monkeypatch, "A100")
    assert hardware(TrainConfig(), network)["precision"] == precision


def untrained(family):
    dataset = small_dataset()
    network, sampler = network_and_sampler(dataset, family)
    model = NeuralModel(type(network), dataset.shape, network.Options())
    model.networks = [network.eval()]
    return model, dataset, sampler.draw(4, np.random.default_rng(0), training=False)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_gpu_forecasts_what_the_cpu_does(monkeypatch, caplog, family):
    model, dataset, windows = untrained(family)
    expected = model.predict(dataset, windows)
    monkeypatch.setattr(device, "probe", lambda _: Device(ELSEWHERE, "A100"))
    with SecondDevice() as gpu:
        prediction = model.predict(dataset, windows)
        prediction.mean.numpy()
        next(model.networks[0].parameters()).detach().numpy()
    assert (gpu.operations > 0, caplog.text) == (True, "")
    torch.testing.assert_close(vars(prediction), vars(expected), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("family", NETWORKS)
def test_a_training_pass_leaves_no_tensor_on_the_cpu(family):
    dataset = small_dataset()
    network, sampler = network_and_sampler(dataset, family)
    example = Example.of(network, sampler, sampler.draw(32, np.random.default_rng(0)))
    with SecondDevice():
        example = example.to(torch.device(ELSEWHERE))
        raw, penalty = network.to(ELSEWHERE).forward_with_penalty(example.batch, example.truth)
        assert str((objective(raw, example, dataset, network.Options()) + penalty).device) == ELSEWHERE


def test_the_cpu_takes_over_a_forecast_that_the_gpu_fails(monkeypatch, caplog):
    model, dataset, windows = untrained("dlinear")
    expected = model.predict(dataset, windows)
    monkeypatch.setattr(device, "probe", lambda _: Device("meta", "A100"))  # nothing can be read back from it
    torch.testing.assert_close(vars(model.predict(dataset, windows)), vars(expected))
    assert "The CPU forecasts, as the A100 failed" in caplog.text


def test_a_stored_model_takes_the_devices_of_todays_config():
    sales = daily_sales(days=60)
    predictor = fit_family(
        "seasonal_naive", panel_of(sales, daily_settings(train={"seed": 7, "accelerator": "gpu"})), 1
    )
    today = panel_of(sales, daily_settings(train={"seed": 8, "accelerator": "cpu", "devices": 2}))
    train = predictor.as_trained(today).config.train
    assert (train.seed, train.accelerator, train.devices) == (predictor.config.train.seed, "cpu", 2)
