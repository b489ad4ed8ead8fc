"""Configs as people type them."""

from pathlib import Path

import pytest

from irs_torch import RicianScenario, load_scenario
from irs_torch.experiments.sweeps.config import load_sweep
from irs_torch.io.configs.files import read_config

SWEEP = "parameter: elements\nvalues: [4, 8]\nscenario: small\nfixed:\n  snr_db: 3\nsamples: 5\n"


def written(text):
    Path("c.yaml").write_text(text, encoding="utf-8")
    return "c.yaml"


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("  ", "\t"),
        (": ", ":\t"),
        (" ", "\u00a0"),
        ("\n", "\u00a0\n"),
        ("small", "SMALL"),
        ("elements", "Elements"),
        ("5", '"5"'),
        ("3", "'3'"),
        ("8", '"8"'),
        ("samples", "title:\nsamples"),
    ],
)
def test_a_sweep_means_what_it_says(cli, plain, typed):
    expected, found = (load_sweep(written(text)) for text in (SWEEP, SWEEP.replace(plain, typed)))
    assert (found.point(8), found.values, found.samples, found.title) == (
        expected.point(8),
        [4, 8],
        5,
        "",
    )


def test_any_fixed_number_or_a_surfaces_may_be_quoted(cli):
    text = "parameter: bits\nvalues: [1]\nfixed: {streams: ~2~, delta: ~0.1~}\n"
    text += "surface: {min_amplitude: ~0.5~, phase_range: [~-2~, ~2~]}"
    plain, quoted = (load_sweep(written(text.replace("~", mark))).point(1) for mark in ("", '"'))
    assert quoted == plain
    assert (quoted.streams, quoted.surface.min_amplitude) == (2, 0.5)


def test_a_scenario_takes_quoted_numbers(cli):
    text = 'model: Rician\nelements: "12"\ngain_db: ["-3", 0, 0]\n'
    assert load_scenario(written(text)) == RicianScenario(elements=12, gain_db=(-3, 0, 0))


def test_a_space_between_words_is_kept(cli):
    assert read_config(written("title: 10\u00a0dB")) == {"title": "10\u00a0dB"}


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("generate --scenario", "elements:", "give it one, or remove the line"),
        ("generate --scenario", "elements: -1", "at least 1"),
        ("generate --scenario", "a:\n  b:\n\tc: 1", "line 3: a tab indents"),
        ("generate --scenario", "elements: [1\nsnr_db: 2", "write it as [a, b]"),
        ("sweep", SWEEP + "title: a: b", "line 7: a colon is out of place"),
        ("train", "data:\n  scenario:", "name one, such as paper"),
        ("train", "solver:", "`solver` has no value"),
        ("train", "learning_rate: fast", "lists the keys"),
        ("train", "learning_rte: 1", "did you mean 'learning_rate'"),
        ("train", "data: {mix: {element: [4, 8]}}", "did you mean 'elements'"),
        ("train", "data: {file: {path: a.mat, power_dbm: 20}}", "less the noise in dBm"),
        ("train", "model: {iterations: '-2'}", "got -2"),
        ("train", "data: {mix: {square: 2}}", "between 0 and 1"),
    ],
)
def test_a_refusal_names_the_file_and_the_remedy(cli, command, text, message):
    error = cli(f"{command} {written(text)}", status=2).err
    assert error.startswith("irs-torch: c.yaml")
    assert message in error
