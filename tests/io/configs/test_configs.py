from pathlib import Path

import pytest

from irs_torch.io.configs import files as configs
from irs_torch.io.configs.files import find_config, read_config, shipped_configs, write_config

TEXT = "# gain in µW\nname: café\ntau: 1e-3\nsizes: [4, 16]\n"
ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [*a{level}, *a{level}]\n" for level in range(40)
)


@pytest.fixture
def read(tmp_path):
    def read(data):
        path = tmp_path / "config.yaml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_config(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_and_line_ends(read, encoding, newline):
    config = read(TEXT.replace("\n", newline).encode(encoding))
    assert config == {"name": "café", "tau": 1e-3, "sizes": [4, 16]}


def test_numbers_mean_what_they_look_like(read):
    values = read("x: [1e3, 1.0e3, -.5, 1E-2, 010, 08, 1_000, 1:10, '1e3']")["x"]
    assert repr(values) == repr([1e3, 1e3, -0.5, 0.01, 10, 8, 1000, "1:10", "1e3"])


def test_aliases_and_merges_work(read):
    assert read("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("# nothing\n", "is empty"),
        ("- 1\n- 2\n", "name: value"),
        ("a:\n  b: 1\n  b: 2\n", "line 3: 'b' is given twice"),
        ("a: 1\nb: [1\nc: 2\n", "line 3"),
        ("a: 1\nb: \x01\n", "line 2"),
        ("a: 1\nb: 2024-13-45\n", "line 2: cannot read the value"),
        ("a: 1\nb: é\n".encode("cp1252"), "line 2: not UTF-8"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1"),
        pytest.param(ALIAS_BOMB, "expands to more than", id="alias bomb"),
        ("a: &a [*a]\n", "expands to more than"),
        pytest.param("a: " + "[" * 600, "nested too deeply", id="deep"),
        pytest.param("#" * 2**21, "too large", id="large"),
        ("format_version: 99\n", "upgrade irs-torch"),
        ("format_version: one\n", "must be a positive integer"),
    ],
)
def test_a_bad_config_gets_one_line_naming_the_file(read, data, message):
    with pytest.raises(ValueError, match=rf"^.*config\.yaml.*{message}.*\Z"):
        read(data)


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*absent\.yaml: No such file"):
        read_config(tmp_path / "absent.yaml")


def test_a_written_config_reads_back(tmp_path):
    path = tmp_path / "config.yaml"
    config = {"z": 1e-12, "name": "1e3", "nested": {"sizes": [1, 2], "é": None, "on": True}}
    write_config(path, config)
    assert path.read_text(encoding="utf-8").startswith("format_version: 1\n")
    assert read_config(path) == config
    with pytest.raises(ValueError, match="plain values only"):
        write_config(path, {"out": Path("runs")}, overwrite=True)


def test_finds_a_shipped_name_or_a_users_file(tmp_path, monkeypatch):
    monkeypatch.setattr(configs, "shipped_folder", lambda name: tmp_path / name)
    shipped, own = tmp_path / "configs" / "train" / "quick.yaml", tmp_path / "own.yaml"
    for path in (shipped, own):
        write_config(path, {})
    assert shipped_configs("train") == ["quick"]
    assert find_config("train", "quick") == shipped
    assert find_config("train", str(own)) == own
    with pytest.raises(ValueError, match=r"'quik' is neither .*: quick"):
        find_config("train", "quik")
