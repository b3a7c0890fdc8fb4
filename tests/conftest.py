import os

import pytest

from mrrecon.cli.process import THREAD_POOLS

# As the command does, before NumPy loads.
os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
# `submit` asks scontrol for its limits, and no test may reach a cluster that it did not start.
os.environ["SLURM_CONF"] = os.devnull
pytest.register_assert_rewrite("tests.support")


@pytest.fixture
def rng():
    import numpy as np

    return np.random.default_rng(20)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """Tests name their files as a user would, relative to a folder of their own."""
    monkeypatch.chdir(tmp_path)
