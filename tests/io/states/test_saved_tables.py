"""Tables of states, in the forms in which spreadsheets and instruments save them."""

import csv
import io

import numpy as np
import pytest

from irs_torch import load_surface

ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-be cp1252 cp1251 mac-roman cp850 cp932 gbk"
FORMS = {
    "whole": [["gamma"], ["S11"], ["reflection coefficient"]],
    "parts": [["re", "im"], ["Re(S11)", "Im(S11)"], ["gamma, real", "gamma, imag"]],
    "polar": [["magnitude", "phase_deg"], ["|S11|", "angle (°)"], ["mag, lin", "phase, deg"]],
    "decibels": [["S11 (dB)", "S11 [°]"], ["mag; dB", "phase; deg"]],
}


@pytest.fixture
def read(tmp_path):
    def states(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return np.asarray(load_surface(tmp_path / "t.csv").states)

    return states


def random_table(stream):
    """Headings, rows and states. Whole numbers are common, since "0,1" is the hard case."""

    def pick(choices):
        return choices[stream.integers(len(choices))]

    form, count = pick(list(FORMS)), stream.integers(2, 4)
    real = stream.permutation(pick([[0, 1, -1], [0.5, -0.25, 0.125], [1, 0.75, -0.5]]))[:count]
    states = real * pick([1, 1, 1j, 0.6 + 0.8j])
    if form == "decibels":
        states = np.where(states == 0, 0.1, states)
    size, angle = np.abs(states), np.angle(states, deg=True)
    values = {
        "whole": lambda: [states if states.imag.any() else states.real],
        "parts": lambda: [states.real, states.imag],
        "polar": lambda: [size, angle],
        "decibels": lambda: [20 * np.log10(size), angle],
    }[form]()
    style = pick([".8g", ".8g", ".6f", ".6E"])
    columns = [
        [name, *(format(value, style).replace("j", "i") for value in column.tolist())]
        for name, column in zip(pick(FORMS[form]), values, strict=True)
    ]
    others = [["state", *"012"], ["bias, V", "0", "2.5", "5"], ["note", "a, b", "c; d", "é"]]
    others.append(["f (GHz)", *["3.5"] * 3])
    columns += [column[: count + 1] for column in others if stream.random() < 0.3]
    headings, *rows = zip(*(columns[i] for i in stream.permutation(len(columns))), strict=True)
    return headings, rows, states


def test_a_table_gives_the_same_states_however_it_is_saved(read):
    stream = np.random.default_rng(0)
    for _ in range(400):
        headings, rows, states = random_table(stream)
        mark, encoding = stream.choice([*".,"]), stream.choice(ENCODINGS.split())
        above = [["Diode A, measured", *[""] * (len(headings) - 1)]] * stream.integers(2)
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=stream.choice([*",;\t|"]),
            lineterminator=stream.choice(["\n", "\r\n", "\r"]),
            quoting=stream.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
        ).writerows([*above, headings, *([c.replace(".", mark) for c in row] for row in rows)])
        saved = text.getvalue().encode(encoding, "replace").decode(encoding)
        np.testing.assert_allclose(read(saved, encoding), states, atol=1e-5, err_msg=saved)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("state,gamma\n0,1\n1,0\n", [1, 0]),
        ("state,gamma\n0,1\n1,-1\n", [1, -1]),
        ("gamma,bias\n0,5\n1,0\n", [0, 1]),
        ("state,gamma;;\n0,1;;\n1,0;;\n", None),
        ('"state,gamma"\n"0,1"\n"1,0"\n', None),
        ("state,bias,gamma\n0,1\n1,0\n", None),
        ("gamma\n0,1\n1,0\n", [0.1, 1]),
        ("gamma, measured\n0.1\n1\n", [0.1, 1]),
        ("state gamma\n0 0,1\n1 -1\n", [0.1, -1]),
        ("reflection coefficient\n0.6 - 0.8j\n0 + 1j\n", [0.6 - 0.8j, 1j]),
        ("bias gamma\n0 -0.8j\n0.5 +0.5j\n", None),
    ],
)
def test_the_header_decides_what_separates_the_cells(read, text, states):
    if states is None:
        with pytest.raises(ValueError, match="one column or several"):
            read(text)
    else:
        np.testing.assert_allclose(read(text), states)


def test_a_network_analysers_file_is_refused_only_for_its_frequencies(read):
    text = "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n3e9,0,0\n{},0,180\nEND\n"
    np.testing.assert_allclose(read(text.format("3e9")), [1, -1], atol=1e-12)
    with pytest.raises(ValueError, match="holds 2 frequencies"):
        read(text.format("4e9"))


@pytest.mark.parametrize(
    ("text", "encoding", "cause"),
    [
        ('mag,phase_deg\n0.5,900\n1,"1,080"\n', "utf-8", "line 3: .*thousands"),
        ("mag;phase_deg\n0,5;900\n1;1.080\n", "utf-8", "line 3: .*thousands"),
        ("name,gamma\na,1\nb,-0.5\nTotal,0.5\n", "utf-8", "line 4 is marked 'Total'"),
        ("gamma\n1.00\n-\n-1.00\n", "utf-8", "line 3: .*must be a number"),
        ("re,im\n#N/A,#N/A\n1,0\n", "utf-8", "line 2: .*must be a number"),
        ("mag,phase (π rad)\n1,0\n1,1\n", "mac-roman", "unit of"),
        ("|S11|²,phase_deg\n0.5,0\n1,90\n", "cp850", "unit of"),
    ],
)
def test_what_a_spreadsheet_leaves_in_doubt_is_refused(read, text, encoding, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, encoding)
