import os
import subprocess
import sys

import numpy as np
import pytest

from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.kernels import curvature_kernel
from mrrecon.penalties.potentials import Potential

LOAD = """
from mrrecon.penalties.kernels import penalty_kernel
from mrrecon.penalties.potentials import huber, l1
print(*(sum(penalty_kernel(formula, 1, 2, 2).stats.cache_hits.values()) for formula in ({})))
"""


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_a_second_process_loads_only_the_kernel_that_the_first_compiled(tmp_path):
    assert python(LOAD.format("huber,"), NUMBA_CACHE_DIR=str(tmp_path)) == "0"
    assert python(LOAD.format("l1, huber"), NUMBA_CACHE_DIR=str(tmp_path)) == "0 1"


def test_kernels_compile_where_no_cache_can_be_written():
    no_cache = "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []"
    assert python(no_cache + LOAD.format("huber,")) == "0"


def test_kernels_release_the_gil_and_refuse_double_precision():
    assert curvature_kernel(2).targetoptions["nogil"]
    image = np.zeros((3, 3), np.complex128)
    with pytest.raises(TypeError, match="complex128"):
        DifferencePenalty(image.shape, Potential("l1"), [(0, 1)], [1], 1).curvature(image, image)
