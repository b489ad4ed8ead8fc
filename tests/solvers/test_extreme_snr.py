"""Channels of low rank, at an SNR where the noise is lost in the rounding of H Hᴴ."""

import math

import pytest
import torch

from irs_torch import Channels, load_scenario
from irs_torch.solvers.baselines.ao import AO
from irs_torch.solvers.baselines.dsm import DSM
from irs_torch.solvers.baselines.ladmm import LADMM
from irs_torch.solvers.baselines.pgm import PGM
from irs_torch.solvers.baselines.spgm import SPGM
from irs_torch.solvers.few_bit import FewBit

SOLVERS = {
    "pgm": PGM(30),
    "ao": AO(8, starts=0),
    "spgm": SPGM(30),
    "ladmm": LADMM(30),
    "dsm": DSM(8),
    "few-bit": FewBit(DSM(1), 6, sweeps=8),
}
each_precision = pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
each_snr = pytest.mark.parametrize("snr_db", [100, 130, 160, 300])


def draw(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(8, *shape, dtype=torch.cdouble, generator=generator) for shape in shapes]


@each_precision
@each_snr
@pytest.mark.parametrize("name", SOLVERS)
def test_rank_one_links_reach_the_known_optimum(name, snr_db, dtype):
    arrival, departure, into, out_of = draw((4, 1), (1, 6), (8, 1), (1, 8))
    direct = arrival @ departure
    channels = Channels(direct, into @ departure, arrival @ out_of).to(dtype)
    amplitude = torch.linalg.matrix_norm(direct) * (1 + (out_of.abs() @ into.abs()).flatten())
    optimum = torch.log2(1 + 10 ** (snr_db / 10) * amplitude**2)
    se = SOLVERS[name](channels, 10 ** (snr_db / 10)).se
    torch.testing.assert_close(se.double(), optimum, rtol=0, atol=0.1)


@each_precision
@each_snr
@pytest.mark.parametrize("name", ["pgm", "ao"])
def test_more_power_only_shifts_the_rate_of_a_line_of_sight(name, snr_db, dtype):
    channels = load_scenario("los").sample(2, 0, dtype)
    solver = PGM(10) if name == "pgm" else AO(1, starts=0)
    shifted = solver(channels, 1e6).se + 4 * math.log2(10) * (snr_db - 60) / 10
    torch.testing.assert_close(solver(channels, 10 ** (snr_db / 10)).se, shifted, rtol=0, atol=0.02)


@each_precision
@each_snr
def test_a_sweep_never_falls_where_one_element_carries_a_stream(snr_db, dtype):
    arrival, departure, to_irs, from_irs = draw((4, 1), (1, 6), (3, 6), (4, 3))
    to_irs[:, 1:] = to_irs[:, 1:, :1] * departure
    channels = Channels(arrival @ departure, to_irs, from_irs).to(dtype)
    solver = AO(4, starts=0)
    shifted = solver(channels, 1e7).history + 2 * math.log2(10) * (snr_db - 70) / 10
    history = solver(channels, 10 ** (snr_db / 10)).history
    torch.testing.assert_close(history, shifted, rtol=0, atol=0.01)
