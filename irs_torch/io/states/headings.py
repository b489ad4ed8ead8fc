"""What a column's heading says that it holds."""

import re
import unicodedata
from typing import NamedTuple

IGNORE = "ignore"
# The first role with a word in the heading is the column's.
_ROLES = {
    IGNORE: "ignore z y ohm ohms ω impedance admittance error err std sigma uncertainty tolerance "
    "target ideal nominal",
    "incidence": "incidence incident aoi scan azimuth elevation",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "phase": "phase phases pha ph arg ang cang angle angles psi ψ",
    "loss": "loss losses rl attenuation",
    "magnitude": "mag mags magnitude magnitudes logmag linmag amp ampl amplitude amplitudes abs "
    "modulus gain db lin",
    "frequency": "f fc freq freqs frequency frequencies stimulus hz khz mhz ghz thz",
    "coefficient": "gamma γ s11 s21 coefficient coefficients coeff coeffs reflection theta states",
    "state": "state code",
    "polarisation": "pol polarisation polarization",
    "control": "bias v mv vb vr vdc vbias volt volts voltage voltages current ma capacitance pf ff "
    "control dac bit bits diode pin name label",
    "remark": "note notes comment comments remark remarks description index idx id no row unnamed",
}
# Only beside one of these does an angle's unit mean a phase: "Theta [deg]" may be a direction.
_REFLECTIONS = {"s", *_ROLES["coefficient"].split()} - {"theta"}
_UNITS = {
    "deg": "deg degs degree degrees",
    "rad": "rad rads radian radians",
    "db": "db decibel decibels logmag",
    "lin": "lin linear linmag",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
# Units that are not read. They are listed so that such a column is refused, and not misread.
_FOREIGN = {"percent", "power", "squared", "pi", "π", "dbm", "dbi", "mrad"}
_SIGNS = {"°": " deg ", "º": " deg ", "˚": " deg ", "∠": " phase ", "%": " percent ", "|": " abs "}

VALUE_ROLES = ("real", "imaginary", "magnitude", "loss", "phase", "coefficient")


class Heading(NamedTuple):
    """``role`` is a key of ``_ROLES``, or "unknown". ``unit`` is None if there is none."""

    role: str
    unit: str | None
    words: frozenset[str]

    @classmethod
    def of(cls, text: str) -> "Heading":
        words = _words(text)
        units = {_UNIT_OF[word] for word in words if word in _UNIT_OF}
        found = words | units
        role = next((role for role, names in _ROLES.items() if found & {*names.split()}), "unknown")
        if units & {"deg", "rad"} and role in ("unknown", "coefficient", "frequency", "state"):
            role = "phase" if words & _REFLECTIONS or words <= _UNIT_OF.keys() else "unknown"
        units |= words & _FOREIGN
        return cls(role, " ".join(sorted(units)) or None, words)


def is_unit(text: str) -> bool:
    return bool(words := _words(text)) and words <= _UNIT_OF.keys()


def _words(text: str) -> frozenset[str]:
    text = re.sub(r"(\^|\*\*)2|²", " squared ", text)
    text = unicodedata.normalize("NFKC", "".join(_SIGNS.get(sign, sign) for sign in text))
    text = re.sub(r"dB|[kMGT]?Hz", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower().replace("db m", "dbm")
    words = re.findall(r"s[12]1|[^\W\d_]+", text)
    # As in magdb and phasedeg.
    parts = (re.fullmatch(r"(mag|amp|phase)(db|deg|rad)", word) for word in words)
    return frozenset(words).union(*(part.groups() for part in parts if part))
