"""On macOS, torch and LightGBM each load an OpenMP runtime, and the threads of one crash in the code of the other."""

import logging
import os
import sys
from pathlib import Path

import torch
from lightgbm import basic

logger = logging.getLogger(__name__)


def guard_openmp() -> None:
    """Where runtimes clash, keep both libraries to one thread, so that neither starts any of its own."""
    runtimes = loaded_runtimes() if sys.platform == "darwin" else []
    if len(runtimes) < 2:
        return
    os.environ.setdefault("KMP_DUPLICATE_LIB_OK", "True")  # or else the second to start aborts the process
    torch.set_num_threads(1)
    basic._LIB.LGBM_SetMaxThreads(1)  # loading a booster heeds no `num_threads`
    logger.warning(
        "torch and LightGBM run on one thread, as these OpenMP runtimes would crash together: %s. "
        "To use every core, start with DYLD_LIBRARY_PATH=%s.",
        ", ".join(runtimes),
        Path(torch.__file__).with_name("lib"),
    )


def loaded_runtimes() -> list[str]:
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController().select(user_api="openmp").lib_controllers
    return sorted({library.filepath for library in libraries})
