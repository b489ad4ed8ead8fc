"""Scattering parameters from the Touchstone files of simulators and analysers."""

import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from irs_torch.checks import check_number
from irs_torch.io.account import give_account
from irs_torch.io.guards import FileError, open_guarded
from irs_torch.io.states.responses import Response

_MAX_BYTES = 2**29
# Interpolating across a step of this size makes a lossless reflection seem to lose 1% of its power.
_LARGEST_STEP = 0.2
_ALL = object()


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()))


def read_scattering(
    paths: Sequence[Path], frequency: Any, z0: Any = None, port: Any = _ALL
) -> list[np.ndarray]:
    """Each file's matrix ``[N, N]``, interpolated linearly between its frequencies.

    Args:
        frequency: in hertz.
        z0: the reference impedance to convert to, in ohms. Without it, the files' own is kept,
            which must then be real, and the same at every port.
        port: the one port to keep, counted from 1; None for a file that must have only one.
    """
    if frequency is None:
        raise ValueError("a Touchstone file needs `frequency`, in hertz, such as 3.5e9")
    frequency = check_number("frequency", frequency, positive=True)
    matrices, references = zip(*(_at(path, frequency, z0, port) for path in paths), strict=True)
    _check_one_reference(references)
    return list(matrices)


def one_port_paths(names: Any) -> list[Path]:
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise ValueError("touchstone must list one file for each state, as in [off.s1p, on.s1p]")
    return list(map(Path, names))


def read_one_ports(names: Any, z0: Any = None, port: Any = None) -> list[Response]:
    """Each file's reflection at all its frequencies. See :func:`read_scattering`."""
    responses, references = [], []
    for path in one_port_paths(names):
        parsed = _parse(path, port)
        samples, ohms = _samples(path, parsed, slice(None), z0)
        responses.append(Response(str(path), parsed.f, samples.ravel()))
        references.append(ohms)
    _check_one_reference(references)
    return responses


def _check_one_reference(references: Sequence[np.ndarray]) -> None:
    ohms = np.concatenate(references)
    if not np.allclose(ohms, ohms[0].real, rtol=1e-4, atol=0):
        raise ValueError(
            "the ports do not share one real reference impedance; give `z0`, in ohms, to convert "
            "them all to it"
        )


def _at(path: Path, frequency: float, z0: float | None, port: Any) -> tuple[np.ndarray, np.ndarray]:
    """The matrix, and the reference impedances of the samples that it comes from."""
    parsed = _parse(path, port)
    hertz = parsed.f
    if not hertz[0] * (1 - 1e-9) <= frequency <= hertz[-1] * (1 + 1e-9):
        raise FileError(
            f"{path} covers {hertz[0]:g} to {hertz[-1]:g} Hz, but `frequency` is {frequency:g} Hz"
        )
    above = int(np.searchsorted(hertz, frequency))
    near = np.flatnonzero(np.isclose(hertz, frequency, rtol=1e-9, atol=0))[:1].tolist()
    near = near or [above - 1, above]
    samples, ohms = _samples(path, parsed, near, z0)
    if (step := abs(samples[-1] - samples[0]).max()) > _LARGEST_STEP:
        low, high = hertz[near]
        raise FileError(
            f"{path} changes by {step:.2g} from {low:.10g} to {high:.10g} Hz, too much to "
            "interpolate; give one of those frequencies, or export finer steps"
        )
    share = np.interp(frequency, hertz[near], range(len(near)))
    return (1 - share) * samples[0] + share * samples[-1], ohms


def _samples(path: Path, parsed: Any, rows: Any, z0: Any) -> tuple[np.ndarray, np.ndarray]:
    samples, ohms = parsed.s[rows], np.broadcast_to(parsed.z0, parsed.s.shape[:2])[rows]
    if not (np.isfinite(samples).all() and np.isfinite(ohms).all() and (ohms.real > 0).all()):
        raise FileError(f"{path} holds a NaN, an infinity or a reference impedance under 0 ohms")
    if z0 is None:
        return samples, ohms.ravel()
    from skrf.network import renormalize_s

    z0 = check_number("z0", z0, positive=True)
    return renormalize_s(samples, ohms.copy(), z0, "power", parsed.s_def or "power"), np.full(1, z0)


def _parse(path: Path, port: Any) -> Any:
    if not is_touchstone(path):
        raise FileError(f"{path} is not named as a Touchstone file is: .s1p, .s2p, ... or .ts")
    try:
        # Never `skrf.Network(file)`, which first tries to unpickle the file and so can run code.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError(
            "Touchstone files need scikit-rf: pip install 'irs-torch[touchstone]'"
        ) from None
    with open_guarded(path) as file:
        if path.stat().st_size > _MAX_BYTES:
            raise FileError(f"{path} is over {_MAX_BYTES // 2**20} MiB; export fewer frequencies")
        data = file.read()
        lines = io.StringIO(data.decode(json.detect_encoding(data), "replace"), newline=None)
        text = io.StringIO(_mended(lines.read()))
        text.name = path.name
        parsed = Touchstone(text)
    if parsed.parameter != "s":
        raise FileError(f"{path} holds {str(parsed.parameter).upper()}-parameters; export S")
    if not len(parsed.f) or not (np.diff(parsed.f) > 0).all():
        raise FileError(f"{path} must hold one or more frequencies, in rising order")
    if port is not _ALL:
        _keep_port(path, parsed, port)
    return parsed


def _mended(text: str) -> str:
    """The text in a form that scikit-rf reads rightly.

    It takes a comment for part of a keyword's value. It also leaves memory unset for an unknown
    matrix format, and for a two-port's triangle in the order 21_12, which for a triangle is moot.
    """
    text = re.sub(r"(?m)^([ \t]*\[[^!\n]*)!.*", r"\1", text.rstrip("\x1a"))
    for found in re.finditer(r"(?im)^[ \t]*\[matrix format\](.*)", text):
        if (form := found[1].strip().lower()) not in ("full", "upper", "lower"):
            raise ValueError(f"its matrix format is {form!r}")
        if form != "full":
            order = "[Two-Port Data Order] 12_21"
            text = text.replace(found[0], f"{found[0]}\n{order}")
            return re.sub(r"(?im)^[ \t]*\[two-port data order\].*", order, text)
    return text


def _keep_port(path: Path, parsed: Any, port: Any) -> None:
    """The other ports stay matched to their own reference impedances."""
    count = parsed.s.shape[-1]
    if port is None and count == 1:
        return
    if type(port) is not int or not 1 <= port <= count:
        got = "" if port is None else f", not {port!r:.40}"
        raise ValueError(
            f"a state is one port's reflection, and {path} has {count} port{'s' * (count > 1)}; "
            f"pick one from `port: 1` to `port: {count}`{got}"
        )
    give_account(path, [f"S({port},{port}), the reflection at port {port} of {count}"])
    parsed.z0 = np.broadcast_to(parsed.z0, parsed.s.shape[:2])[:, port - 1 : port]
    parsed.s = parsed.s[:, port - 1 : port, port - 1 : port]
