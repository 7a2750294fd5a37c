import numpy as np
import pytest

from superhedge.errors import InputError
from superhedge.files import read_toml, to_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_typography_is_mended_outside_strings_only(tmp_path, encoding):
    path = tmp_path / "case.toml"
    path.write_bytes('# it\'s\r\n\xa0rho\xa0= \u22120.5\r\nname = "a\xa0b"\r\n'.encode(encoding))
    assert read_toml(path) == {"rho": -0.5, "name": "a\xa0b"}


def test_round_trip(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(to_toml({"a": None, "b": {"c": (np.float64(0.1), 2), "d": None}}))
    assert read_toml(path) == {"b": {"c": [0.1, 2]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nb = 0,5\n", "case.toml, line 2: .*decimal point"),
        ("a = 1\na = 2\n", "line 2: .*set twice"),
        ("a = call\n", "line 1: .*in quotes"),
        ("a = 1\nb = [1,\n", "line 2"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("a = " + "1" * 5000, "not valid TOML", id="digits"),
        pytest.param("#" * (2**20 + 1), "1 MB", id="large"),
    ],
)
def test_refusals(tmp_path, text, message):
    path = tmp_path / "case.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_toml(path)
