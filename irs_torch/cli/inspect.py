"""``irs-torch inspect``."""

from irs_torch.cli.output import print_json, print_table
from irs_torch.io.checkpoints import read_checkpoint


def run(checkpoint: str, *, json: bool = False) -> None:
    """Print a trained solver's schedule.

    Args:
        checkpoint: a shipped name, an export or a Lightning .ckpt.
        json: print everything, with the training config, as JSON.
    """
    stored = read_checkpoint(checkpoint)
    schedule = {name: values.tolist() for name, values in stored.build().schedule().items()}
    facts = {
        "solver": stored.solver,
        "arguments": stored.arguments,
        "validation": stored.validation,
    }
    if json:
        print_json(facts | {"training": stored.training, "schedule": schedule})
        return
    for name, fact in facts.items():
        print(f"{name}: {fact}")
    layers = enumerate(zip(*schedule.values(), strict=True), 1)
    rows = [[str(k), *(f"{value:.4g}" for value in values)] for k, values in layers]
    print_table(["layer", *schedule], rows)
