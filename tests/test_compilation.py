import os
import subprocess
import sys
from pathlib import Path

import nibabel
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


def test_kernels_compile_where_no_cache_can_be_written():
    no_cache = "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = []"
    assert python(no_cache + LOAD.format("huber,")) == "0"


def test_kernels_release_the_gil_and_refuse_double_precision():
    assert curvature_kernel(2).targetoptions["nogil"]
    image = np.zeros((3, 3), np.complex128)
    with pytest.raises(TypeError, match="complex128"):
        DifferencePenalty(image.shape, Potential("l1"), [(0, 1)], [1], 1).curvature(image, image)


def test_a_torn_cache_is_made_anew_and_only_a_compilation_is_announced(tmp_path):
    def run():
        command = [sys.executable, "-c", LOAD.format("huber,")]
        done = subprocess.run(
            command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, text=True
        )
        return done.stdout.strip(), done.stderr.count("Compiling for this CPU")

    assert run() == ("0", 1)
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:1000])
    assert [run(), run()] == [("0", 1), ("1", 0)]


@pytest.mark.parametrize("method", ["nls", "artur", "joint-edges"])
def test_stored_kernels_run_without_loading_the_compiler(tmp_path, method):
    scan = Path(__file__).parents[1] / "sample_data/head-plain.h5"

    def run(name):
        arguments = ["recon", str(scan), "-c", method, "-o", str(tmp_path / name)]
        printed = python(
            "import sys; from mrrecon.cli import main;"
            f"main({arguments}, standalone_mode=False); print('numba.np.arraymath' in sys.modules)"
        )
        return printed.split()[-1], nibabel.load(tmp_path / name).get_fdata()

    (_, first), (loaded_compiler, second) = run("first.nii"), run("second.nii")
    assert loaded_compiler == "False"
    np.testing.assert_array_equal(first, second)


def test_a_callers_own_functions_compile_after_a_stored_kernel_is_loaded():
    own = (
        "import numba, numpy, sys;"
        "print(numba.njit(lambda x: numpy.median(x))(numpy.arange(5.0)), 'numba.np.arraymath' in sys.modules)"
    )
    python(LOAD.format("huber,"))
    assert python(LOAD.format("huber,") + own).split() == ["1", "2.0", "True"]


def test_tasks_that_start_at_once_leave_a_sound_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    tasks = [
        subprocess.Popen(
            [sys.executable, "-c", LOAD.format(formula)], env=environment, stderr=subprocess.DEVNULL
        )
        for formula in ("huber,", "l1,", "huber,", "l1,")
    ]
    assert [task.wait() for task in tasks] == [0] * 4
    assert python(LOAD.format("l1, huber"), NUMBA_CACHE_DIR=str(tmp_path)) == "1 1"


@pytest.mark.parametrize(
    "change",
    [
        "import mrrecon.compilation as c; c.NEWEST_TESTED = (0, 0); c._compiler_on_demand = sys.exit",
        "del sys.modules['numba.core.compiler_lock'].global_compiler_lock",
        "del sys.modules['numba.core.runtime'].rtsys",
    ],
)
def test_a_numba_with_other_private_parts_still_gives_the_stored_kernel(change):
    python(LOAD.format("huber,"))
    # numba's own modules take what they need first, as those of a changed release would.
    changed = f"import numba, sys; numba.core.registry.cpu_target.target_context.refresh(); {change}"
    assert python(changed + LOAD.format("huber,")) == "1"


@pytest.mark.parametrize(
    "module", ["convolution.plans", "convolution.passes", "penalties.groups", "solvers.updates", "vectors"]
)
def test_numba_is_imported_whole_before_any_part_which_would_not_wait_for_another_thread(module):
    script = (
        "import builtins; names, plain = [], builtins.__import__;"
        "builtins.__import__ = lambda name, *rest, **keys: names.append(name) or plain(name, *rest, **keys);"
        f"import mrrecon.{module}; print(next(name for name in names if name.startswith('numba')))"
    )
    assert python(script) == "numba"
