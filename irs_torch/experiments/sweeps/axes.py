"""The name and the unit that a swept parameter is drawn with."""

from typing import NamedTuple, cast

from irs_torch.experiments.sweeps.config import Sweep
from irs_torch.experiments.sweeps.positions import Position, along

_AXES = {
    "transmit_antennas": ("Transmit antennas Mt", ""),
    "receive_antennas": ("Receive antennas Mr", ""),
    "elements": ("Surface elements Mi", ""),
    "rician_factor_db": ("Rician factor", "dB"),
    "spacing": ("Element spacing", "wavelengths"),
    "gain_db": ("Gain of each link", "dB"),
    "distance": ("Distance", "m"),
    "path_loss_exponent": ("Path-loss exponent", ""),
    "reference_loss_db": ("Gain at one metre", "dB"),
    "snr_db": ("Transmit power over noise P/σ²", "dB"),
    "subcarriers": ("Subcarriers F", ""),
    "delay_spread": ("RMS delay spread", "ns"),
    "bandwidth": ("Bandwidth", "MHz"),
    "users": ("Users U", ""),
    "spread_db": ("Spread of the users' gains", "dB"),
    "angle_range": ("Range of the angles", "rad"),
    "carrier": ("Carrier", "GHz"),
    "power_dbm": ("Transmit power", "dBm"),
    "noise_dbm": ("Noise power", "dBm"),
    "blockage_db": ("Blockage of each link", "dB"),
    "surface_spacing": ("Side of a cell", "wavelengths"),
    "surface_orientation_deg": ("Azimuth of the surface", "degrees"),
    "surface.group_size": ("Group size G", ""),
    "surface.frequency": ("Frequency of the Touchstone data", "GHz"),
    "surface.power_share": ("The surface's share of the total power", ""),
    "surface.power_dbm": ("The surface's budget", "dBm"),
    "surface.power_over_noise_db": ("The surface's budget over the receiver's noise", "dB"),
    "surface.noise_dbm": ("An element's noise", "dBm"),
    "surface.noise_over_receiver_db": ("An element's noise over the receiver's", "dB"),
    "objective.rates": ("Each user's target rate", "bit/s/Hz"),
    "objective.eavesdroppers": ("The eavesdropper's place among the users", ""),
    "objective.circuit_power_dbm": ("Circuit power", "dBm"),
    "objective.circuit_power_over_noise_db": ("Circuit power over the noise", "dB"),
    "objective.amplifier_efficiency": ("Efficiency of the amplifier", ""),
    "streams": ("Data streams Ms", ""),
    "limits": ("Transmitters, each with an equal share of the power", ""),
    "bits": ("Phase resolution", "bits"),
    "iterations": ("Iterations", ""),
    "draws": ("Draws n that a design from statistics is given", ""),
    "pilots": ("Pilots", ""),
    "meter_noise_db": ("Error of the power meter", "dB"),
    "pilot_snr_db": ("Power of the pilots over noise", "dB"),
    "delta": ("Estimation error δ", ""),
    "nmse_db": ("Estimation error, NMSE", "dB"),
}
# Configs are in seconds and hertz.
_PER_SI_UNIT = {"ns": 1e9, "MHz": 1e-6, "GHz": 1e-9}


class Axis(NamedTuple):
    """``places`` says where each of the sweep's values is drawn, in ``unit``."""

    name: str
    unit: str
    places: list[float]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def axis_of(sweep: Sweep) -> Axis:
    if position := Position.named(sweep.parameter):
        name, places = along(position, sweep.values, sweep.point(sweep.values[0]).scenario)
        return Axis(name, "m", places)
    values = cast(list[float], sweep.values)
    return Axis(*name_and_unit(sweep.parameter), in_axis_units(sweep.parameter, values))


def name_and_unit(parameter: str) -> tuple[str, str]:
    return _AXES.get(parameter, (parameter.replace("_", " ").replace(".", ": ").capitalize(), ""))


def in_axis_units(parameter: str, values: list[float]) -> list[float]:
    factor = _PER_SI_UNIT.get(name_and_unit(parameter)[1])
    return [round(factor * value, 9) for value in values] if factor else values
