"""What differs on macOS and Windows, against stand-ins for those systems."""

import ctypes
import ntpath
import os
import signal
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import lightgbm
import pytest
import torch
from support.shops import daily_settings

from shelfcast import filesystem
from shelfcast.config import load, parse_config
from shelfcast.models.families.lightgbm import openmp
from shelfcast.pipelines.commands import servers
from shelfcast.storage import StorageError
from shelfcast.storage.disk import DiskStorage


def pretend(monkeypatch, module, platform):
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform, executable=sys.executable))


@pytest.mark.parametrize("has_console", [True, False])
def test_servers_start_and_stop_on_windows(monkeypatch, tmp_path, has_console):
    pretend(monkeypatch, servers, "win32")
    kill, psutil = Mock(side_effect=None if has_console else OSError), MagicMock(NoSuchProcess=LookupError)
    names = {"SIGINT": 2, "SIGBREAK": 21, "CTRL_BREAK_EVENT": 1, "SIG_IGN": signal.SIG_IGN}
    monkeypatch.setattr(servers, "signal", Mock(["signal", "getsignal", "default_int_handler"], **names))
    monkeypatch.setattr(servers, "os", SimpleNamespace(environ={}, kill=kill))
    monkeypatch.setattr(servers, "psutil", psutil)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    process, child = psutil.Popen.return_value, Mock()
    process.poll.side_effect, process.children.return_value = KeyboardInterrupt, [child]

    servers._serve([servers._Server("Dagster", [], {})], {}, tmp_path, None, Mock())
    settings = psutil.Popen.call_args.kwargs
    assert (settings["creationflags"], "start_new_session" in settings) == (512, False)
    kill.assert_called_once_with(process.pid, 1)
    child.kill.assert_called_once()


def test_on_windows_a_file_is_replaced_once_its_reader_has_closed_it(monkeypatch, tmp_path):
    storage, refusals = DiskStorage(str(tmp_path)), [3]

    def replace(draft, path):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        os.replace(draft, path)

    pretend(monkeypatch, filesystem, "win32")
    monkeypatch.setattr(filesystem, "os", SimpleNamespace(replace=replace))
    monkeypatch.setattr(filesystem, "_WAIT_SECONDS", 0)
    storage.write("latest", b"1")
    refusals[0] = 10_000
    with pytest.raises(StorageError, match="Access is denied"):
        storage.write("latest", b"2")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"1"]


def test_windows_paths_are_spelt_as_in_listings(monkeypatch):
    monkeypatch.setattr(load, "os", SimpleNamespace(path=ntpath, sep="\\"))
    config = parse_config(daily_settings({"sales": r"in\*.csv"}), load.Path("C:/shop"))
    assert config.data.sales == "C:/shop/in/*.csv"


@pytest.mark.parametrize(("platform", "runtimes", "threads"), [("darwin", 2, 1), ("darwin", 1, 2), ("linux", 2, 2)])
def test_clashing_openmp_runtimes_start_no_threads(monkeypatch, request, caplog, platform, runtimes, threads):
    library, before = lightgbm.basic._LIB, torch.get_num_threads()
    request.addfinalizer(lambda: (torch.set_num_threads(before), library.LGBM_SetMaxThreads(-1)))
    torch.set_num_threads(2)
    library.LGBM_SetMaxThreads(2)
    pretend(monkeypatch, openmp, platform)
    monkeypatch.setattr(openmp, "os", SimpleNamespace(environ={}))
    monkeypatch.setattr(openmp, "loaded_runtimes", lambda: ["torch/libomp.dylib", "brew/libomp.dylib"][:runtimes])

    openmp.guard_openmp()
    library.LGBM_GetMaxThreads(ctypes.byref(most := ctypes.c_int()))
    assert (torch.get_num_threads(), most.value) == (threads, threads)
    assert ("DYLD_LIBRARY_PATH" in caplog.text) == (threads == 1)


def test_the_openmp_runtimes_in_use_are_found():
    names = [os.path.basename(path) for path in openmp.loaded_runtimes()]
    assert names
    assert all("omp" in name for name in names)
