"""``irs-torch generate``."""

from dataclasses import asdict

import torch

from irs_torch.channels.geometric import GeometricScenario
from irs_torch.checks import check_count
from irs_torch.cli.output import note, print_json
from irs_torch.io.array_files import check_suffix
from irs_torch.io.atomic import check_output
from irs_torch.io.channels.written import save_channels
from irs_torch.io.configs.files import find_config
from irs_torch.io.configs.scenarios import load_scenario
from irs_torch.io.versions import as_record
from irs_torch.words import counted


def run(
    *,
    scenario: str = "paper",
    samples: int = 100,
    seed: int = 0,
    double: bool = False,
    out: str = "channels.npz",
    overwrite: bool = False,
    json: bool = False,
) -> None:
    """Write synthetic channels to a file.

    Args:
        scenario: a shipped name or a YAML file.
        samples: how many channels.
        seed: the same seed gives `compare` the same channels.
        double: write complex128, not complex64.
        out: a .npz or .mat file.
        overwrite: replace that file if it exists.
        json: print the settings as JSON.
    """
    check_count("--samples", samples)
    check_suffix(out)
    check_output(out, overwrite=overwrite, inputs=[find_config("scenarios", scenario)])
    model = load_scenario(scenario)
    channels = model.sample(samples, seed, torch.complex128 if double else torch.complex64)
    settings = {"scenario": scenario, "samples": samples, "seed": seed} | {
        name: str(list(value)) if isinstance(value, tuple) else value
        for name, value in asdict(model).items()
        if name in as_record(model)
    }
    save_channels(out, channels, settings=settings, overwrite=overwrite)
    if isinstance(model, GeometricScenario) and model.has_users_behind:
        note(
            "Users behind the surface have no link from it in this file. For a STAR surface, "
            "give --scenario to the other commands in place of the file."
        )
    if json:
        print_json(settings | {"out": out})
    else:
        flags = f"--snr-db {model.snr_db:g}"
        if model.weights is not None:
            flags += " --weights " + ",".join(f"{weight:g}" for weight in model.weights)
        print(f"wrote {out}: {counted(samples, 'channel')} of {scenario}, for {flags}")
