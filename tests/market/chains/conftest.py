import pytest

from superhedge import read_chain


@pytest.fixture
def read(tmp_path):
    def run(text, name="chain.csv", **arguments):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_chain(tmp_path / name, flags=True, **arguments)

    return run
