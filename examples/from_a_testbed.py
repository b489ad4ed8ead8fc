"""Simulate a testbed's log of received powers, solve it, and try the pattern on the true link."""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

FLAGS = "--patterns pattern --hex msb-first --states 1,-1 --responses rssi --responses-as dbm"


def solve(log: Path, estimator: str) -> str:
    command = [sys.executable, "-m", "irs_torch", "solve", str(log), *FLAGS.split()]
    printed = subprocess.check_output([*command, "--estimator", estimator, "--json"])
    return json.loads(printed)["pattern"][0]


def main(out: str = "from_a_testbed.png") -> dict[str, float]:
    random = np.random.default_rng(0)
    paths = 1e-4 * (random.normal(size=64) + 1j * random.normal(size=64))
    direct = 3e-4  # mostly blocked

    def power_dbm(pattern: str) -> float:
        switches = np.unpackbits(np.frombuffer(bytes.fromhex(pattern), np.uint8))
        return float(20 * np.log10(abs(direct + paths @ (1 - 2.0 * switches))))

    # The testbed tries 256 random patterns, and its meter errs by 0.5 dB.
    tried = [random.bytes(8).hex() for _ in range(256)]
    read = [power_dbm(pattern) + random.normal(0, 0.5) for pattern in tried]
    log = Path(out).with_suffix(".csv")
    rows = [f"{pattern},{power:.2f}\n" for pattern, power in zip(tried, read, strict=True)]
    log.write_text("pattern,rssi\n" + "".join(rows))

    reached = {name: power_dbm(solve(log, name)) for name in ("power", "sample-mean")}

    figure, axes = plt.subplots(layout="constrained")
    axes.plot(read, ".", color="gray", label="measured with random patterns")
    for (name, power), style in zip(reached.items(), ("C0-", "C1--"), strict=True):
        axes.plot([0, len(read)], [power, power], style, label=f"designed with {name}")
    axes.set(xlabel="Measurement", ylabel="Received power (dBm)")
    figure.legend(loc="outside upper center", ncols=2)
    figure.savefig(out)
    return reached | {"best measured": max(read)}


if __name__ == "__main__":
    print(main())
