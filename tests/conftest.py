import sys

import pytest
import torch


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())  # a plugin adds its folder


@pytest.fixture
def without_a_graph():
    with torch.no_grad():
        yield
