"""The reference writes None and inf as Python does, so configs take them."""

import math
from pathlib import Path

import pytest

from irs_torch import load_scenario
from irs_torch.cli.train_flags import read_flags
from irs_torch.experiments.sweeps.config import load_sweep

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def written(text):
    Path("config.yaml").write_text(text, "utf-8")
    return "config.yaml"


@pytest.mark.parametrize(
    ("model", "key", "text", "value"),
    [
        ("rician", "rician_factor_db", "None", None),
        ("rician", "rician_factor_db", "-inf", -math.inf),
        ("tapped", "rician_factor_db", "none", None),
        ("multi-user", "rician_factor_db", "−inf", -math.inf),
        ("multi-user", "weights", "None", None),
        ("rician", "gain_db", "[-Inf, 0, 0]", (-math.inf, 0, 0)),
        (
            "far-field",
            "rician_factor_db",
            "[-infinity, +inf, '.inf']",
            (-math.inf, *[math.inf] * 2),
        ),
        ("geometric", "blockage_db", "[∞, 0, 0]", (math.inf, 0, 0)),
        ("geometric", "surface_rows", "None", None),
    ],
)
def test_in_a_scenario(model, key, text, value):
    assert getattr(load_scenario(written(f"model: {model}\n{key}: {text}")), key) == value


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("elements: None", "`elements` has no value"),
        ("snr_db: inf", "snr_db must be a finite number"),
        ("elements: inf", "elements must be"),
    ],
)
def test_a_key_that_cannot_take_them_says_so(line, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(written(line))


def test_in_a_sweep_where_text_stays_text():
    sweep = load_sweep(
        written(
            "title: None\nparameter: elements\nvalues: [4]\nweights: None\nsurface: None\n"
            "fixed: {rician_factor_db: None, gain_db: [-inf, 0, 0]}\n"
            "methods: [{method: lbfgs, label: inf, bits: None}]"
        )
    )
    scenario, (method,) = sweep.point(4).scenario, sweep.methods
    assert (scenario.rician_factor_db, scenario.gain_db) == (None, (-math.inf, 0, 0))
    assert (sweep.title, sweep.weights, sweep.surface) == ("None", None, None)
    assert (method.label, method.options) == ("inf", {"bits": None})


def test_in_a_training_config_where_none_still_blocks_a_link():
    config = read_flags(
        [
            written(
                "start_from: None\nsurface: None\nsample_clip: None\n"
                "trainer: {gradient_clip_val: None}\n"
                "data: {mix: None, file: {path: a.npz, snr_db: 0, direct: None, layout: None}}"
            )
        ]
    ).config
    assert (config.start_from, config.surface, config.sample_clip) == (None, None, None)
    assert config.trainer == {"gradient_clip_val": None}
    assert (config.data.mix, config.data.file.layout) == (None, None)
    assert config.data.file.direct == "None"
