import numpy as np
import pytest

pytest.register_assert_rewrite("tests.support")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """Tests name their files as a user would, relative to a folder of their own."""
    monkeypatch.chdir(tmp_path)
