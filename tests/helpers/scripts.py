"""Runs a script in a new process, without waiting for PyTorch to be imported again."""

import multiprocessing
import os
import runpy
import traceback
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["torch", "numba", "matplotlib.figure", "scipy.special"])


def _run(script):
    os.chdir(script.parent)
    try:
        runpy.run_path(str(script), run_name="__main__")
    except Exception:
        Path("error.txt").write_text(traceback.format_exc(), "utf-8")
        raise


def assert_runs(script):
    process = _CONTEXT.Process(target=_run, args=[script])
    process.start()
    process.join()
    error = script.with_name("error.txt")
    assert process.exitcode == 0, error.exists() and error.read_text("utf-8")
