import subprocess

import numpy as np
import pytest
from scipy.io import savemat

from tests.support.answers import combined, relative_error
from tests.support.commands import info, recon, refusal
from tests.support.outside import needs
from tests.support.scans import plain_kspace, small, write_cfl, write_plain

SQUARE = {"matrix": (48, 48), "fov_mm": (216, 216)}
RADIAL = small(trajectory="radial", shots=30, **SQUARE)
POINTS, KSPACE = RADIAL.shot_points, RADIAL.kspace(0).swapaxes(1, 2)
WITH_KZ = np.pad(POINTS, ((0, 0), (0, 0), (0, 1)))


def gridded(options="", scan="scan.h5"):
    return recon(f"-c zero-filled --matrix 48x48 {options}", scan).image


@pytest.fixture
def expected():
    write_plain(kspace=KSPACE[None], trajectory=POINTS)
    return gridded()


def test_first_column_runs_along_the_rows_and_the_intensity_is_that_of_the_grid():
    write_plain(kspace=KSPACE[None], trajectory=POINTS)
    assert relative_error(recon("--matrix 48x48").image[..., 0], combined(plain_kspace(**SQUARE)[0])) < 0.05


@pytest.mark.parametrize(
    ("protocol", "size"), [(RADIAL, 96), (small(trajectory="spiral", shots=6, **SQUARE), 78)]
)
def test_matrix_is_guessed_from_the_spacing_along_the_shots(protocol, size):
    write_plain(kspace=protocol.kspace(0).swapaxes(1, 2)[None], trajectory=protocol.shot_points)
    found = info()
    assert found["matrix"][:2] == pytest.approx([size, size], abs=4)
    assert any("--matrix overrides" in guess for guess in found["guesses"])


SAVERS = {
    "points.npy": lambda name: np.save(name, POINTS),
    "radians.npy": lambda name: np.save(name, POINTS * 2 * np.pi),
    "grid.npy": lambda name: np.save(name, POINTS * 48),
    "complex.npy": lambda name: np.save(name, POINTS @ (1, 1j)),
    "kz.npy": lambda name: np.save(name, WITH_KZ),
    "first.npy": lambda name: np.save(name, np.moveaxis(POINTS, -1, 0)),
    "points.h5": lambda name: write_plain(name, traj=POINTS, other=[1]),
    "points.mat": lambda name: savemat(name, {"k": (POINTS @ (1, 1j)).T}),
    "points.cfl": lambda name: write_cfl("points", 48 * WITH_KZ.T),
}


@pytest.mark.parametrize("name", SAVERS)
def test_trajectory_in_each_format_layout_and_unit(name, expected):
    write_plain(kspace=KSPACE[None])
    SAVERS[name](name)
    assert relative_error(gridded(f"--trajectory {name}"), expected) < 1e-3


def test_given_density_weights_are_used_at_any_scale(expected):
    ramp = np.linalg.norm(POINTS, axis=-1).clip(min=0.25 / 96)
    write_plain(kspace=KSPACE[None], trajectory=POINTS, density=1000 * ramp)
    assert relative_error(gridded(), expected) < 0.05
    write_plain(kspace=KSPACE[None], trajectory=POINTS, density=np.ones_like(ramp))
    assert relative_error(gridded(), expected) > 0.5


def test_mask_selects_shots_as_zeros_or_leaving_them_out_would():
    kept = np.arange(30) % 3 == 0
    write_plain(kspace=KSPACE[None, :, kept], trajectory=POINTS[kept])
    fewer = gridded()
    write_plain(kspace=KSPACE[None] * kept[:, None], trajectory=POINTS)
    assert relative_error(gridded(), fewer) < 1e-5
    write_plain(kspace=KSPACE[None], trajectory=POINTS, mask=kept)
    assert relative_error(gridded(), fewer) < 1e-5


@pytest.mark.parametrize("layout", ["named", "bart"])
def test_stack_of_stars_gives_its_slices(layout):
    stack = small(trajectory="radial", shots=30, slices=4, slab_oversampling=1, spacing_mm=20, **SQUARE)
    write_plain(
        kspace=np.stack([stack.kspace(index).swapaxes(1, 2) for index in range(4)]), trajectory=POINTS
    )
    slices, kspace = gridded(), stack.slab_kspace()
    if layout == "named":
        write_plain(kspace=kspace, trajectory=POINTS)
        found = gridded("--axes coils,samples,shots,partitions")
    else:
        write_cfl("stack", kspace.transpose(1, 3, 2, 0).reshape(1, 96, -1, 4))
        write_cfl("points", np.concatenate([48 * WITH_KZ + (0, 0, kz) for kz in range(-2, 2)]).T)
        found = gridded("--trajectory points", "stack")
    assert relative_error(found, slices) < 1e-3


@pytest.mark.parametrize("stored_kz", [(-2, -1, 0, 1), (1, 0, -1, -2), (0, -2, 1, -1)])
def test_partitions_may_come_in_any_order_each_with_its_own_order_of_spokes(stored_kz, rng):
    stack = small(trajectory="radial", shots=30, slices=4, slab_oversampling=1, spacing_mm=20, **SQUARE)
    kspace = stack.slab_kspace().transpose(3, 0, 2, 1)
    write_plain(kspace=kspace, trajectory=POINTS)
    expected = gridded("--axes partitions,coils,shots,samples")
    orders = {kz: rng.permutation(30) for kz in stored_kz}
    write_plain(
        kspace=np.stack([kspace[kz + 2][:, order] for kz, order in orders.items()]),
        trajectory=np.stack([WITH_KZ[order] + (0, 0, kz / 4) for kz, order in orders.items()]),
    )
    assert relative_error(gridded("--axes partitions,coils,shots,samples"), expected) < 1e-3


@needs("bart")
def test_bart_s_own_radial_scan_gives_bart_s_own_phantom():
    lines = ["traj -r -x 128 -y 60 wide", "scale 0.5 wide points", "phantom -k -s 4 -t points scan"]
    for line in (*lines, "phantom -x 64 -k -s 4 full", "fft -iu 3 full coils", "rss 8 coils image"):
        subprocess.run(["bart", *line.split()], check=True)
    theirs = np.abs(np.fromfile("image.cfl", np.complex64)).reshape(64, 64, 1, order="F")
    assert relative_error(recon("--trajectory points", "scan").image, theirs) < 0.2


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (POINTS[:20], "has 20 shots of 96 samples"),
        (POINTS * 0, "is all zeros"),
        (POINTS * np.nan, "NaN"),
        (POINTS[..., 0], "shots × samples × 2"),
        (POINTS[..., [0, 1, 0]], "a 3D trajectory"),
    ],
)
def test_wrong_trajectory_is_refused(points, message):
    write_plain(kspace=KSPACE[None], trajectory=points)
    assert message in refusal()
