"""Training origins per CPU-second, with and without forking sequences: forking.py TASK_FOLDER.

A step is what training does: draw windows, gather them, take the loss and its gradient, and update the weights.
"""

import argparse
import time
from typing import Any

import numpy as np
import torch
from harness import Task, load_task, panel_of, print_table

from shelfcast.data.windows import Span
from shelfcast.models.encoder import Encoder
from shelfcast.models.families import implementation
from shelfcast.models.sampler import Sampler
from shelfcast.models.source import Source
from shelfcast.models.training.objective import Example, objective

FORKS = (1, 16, 64, 128)
SECONDS = 1.0


def source_of(task: Task) -> Source:
    panel = panel_of(task, {})
    return Source(panel, Encoder.fit(panel, Span.before(panel, panel.origin)))


def origins_per_second(source: Source, family: str, settings: dict[str, Any]) -> float:
    """Counts only the origins that have something to learn from."""
    kind = implementation(family)
    options = kind.Options(**settings)
    network, rng = kind(source.shape, options), np.random.default_rng(0)
    sampler = Sampler(source, Span.before(source.panel, source.panel.origin), forks=network.forks)
    optimizer = torch.optim.AdamW(network.parameters(), fused=True)

    def step() -> int:
        example = Example.of(network, sampler, sampler.draw(options.batch_size, rng), rng)
        optimizer.zero_grad()
        objective(network(example.batch), example, source, options).backward()
        optimizer.step()
        return int(example.truth.usable.flatten(1).any(dim=1).sum())

    step()
    started, origins = time.process_time(), 0
    while (seconds := time.process_time() - started) < SECONDS:
        origins += step()
    return origins / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    source = source_of(load_task(parser.parse_args().task))
    torch.set_num_threads(1)
    variants = {
        "mqcnn": ("mqcnn", {}),
        "mqtransformer": ("mqtransformer", {}),
        "mqtransformer, self-attention over a whole horizon": (
            "mqtransformer",
            {"earlier_origins": source.shape.horizon},
        ),
    }
    rows = []
    for name, (family, settings) in variants.items():
        rates = {forks: origins_per_second(source, family, {**settings, "forks": forks}) for forks in FORKS}
        cells = {f"forks: {forks}": f"{rate:,.0f} ({rate / rates[1]:.1f}x)" for forks, rate in rates.items()}
        rows.append({"origins a second": name, **cells})
    print_table(rows)


if __name__ == "__main__":
    main()
