from irs_torch.io.configs.files import write_config


def config(**changes):
    """Write a small sweep to the working folder."""
    keys = {"parameter": "elements", "values": [4, 8], "methods": ["unfolded"], "samples": 6}
    write_config("mine.yaml", keys | changes, overwrite=True)
    return "mine.yaml"
