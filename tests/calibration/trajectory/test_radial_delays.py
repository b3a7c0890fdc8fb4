"""Gradient delays and the phases of shots, against the simulated truth and against BART."""

import subprocess
from dataclasses import dataclass

import h5py
import numpy as np
import pytest

from mrrecon import reconstruct
from mrrecon.calibration.trajectory.noncartesian import calibrate_shots
from mrrecon.calibration.trajectory.radial_delays import estimate_radial_delays
from mrrecon.calibration.trajectory.spokes import find_spokes, velocities
from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.evaluation.trajectories import fourier_sum
from mrrecon.fourier import resize, to_image
from mrrecon.scan import Slice, Trajectory
from tests.support.answers import relative_error
from tests.support.commands import recon
from tests.support.outside import needs, real_scan
from tests.support.scans import Exam, small

GOLDEN = np.pi * (np.sqrt(5) - 1) / 2
NONE, OBLIQUE = np.zeros((2, 2)), np.array([[2.6, 0.5], [0.5, 1.7]])


@dataclass(frozen=True)
class Radial:
    """Spokes whose direction n lies `delays`·n cells from where the trajectory says."""

    spokes: int = 34
    turn: float = GOLDEN
    size: int = 48
    coils: int = 4
    oversampling: int = 2
    # The share of each spoke that is missing at its start.
    cut: float = 0
    noise: float = 0.005

    def parts(self):
        """Give the coil maps and the image, which has a phase ramp."""
        shape = (self.size, self.size)
        points = small(matrix=shape, fov_mm=(216, 216), oversampling=(1, 1)).points(0)
        return sensitivities(points, self.coils), head(points) * np.exp(0.05j * np.arange(self.size))

    def acquire(self, delays, coils=None):
        """Simulate k-space (coils, spokes, samples) with these delays, and give the nominal trajectory."""
        angles, samples = self.turn * np.arange(self.spokes), self.oversampling * self.size
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        nominal = directions * (np.arange(int(self.cut * samples), samples)[:, None] - samples // 2) / samples
        coils = np.multiply(*self.parts()) if coils is None else coils
        kspace = fourier_sum(coils, nominal + directions @ np.transpose(delays) / self.size) / self.size
        noise = np.random.default_rng(3).normal(0, self.noise, (*kspace.shape, 2)) @ (1, 1j)
        return (kspace + noise).astype(np.complex64), nominal.astype(np.float32)

    def estimate(self, kspace, nominal):
        return estimate_radial_delays(
            find_spokes(kspace, np.ones(kspace.shape[1:], bool), nominal, (self.size, self.size))
        )

    def in_cells(self, estimate):
        return estimate.delays.T / self.oversampling

    def calibrate(self, kspace, nominal, uncorrected=(), maps=None):
        data = Slice(
            kspace, np.ones(kspace.shape[1:], bool), maps, Trajectory(nominal, (self.size, self.size))
        )
        return calibrate_shots(data, maps is None, uncorrected)

    def reconstruct(self, delays, **options):
        """Reconstruct a scan with these delays, and give the image's relative error and the sidecar."""
        kspace, nominal = self.acquire(delays)
        result = reconstruct(
            kspace[None], trajectory=nominal, matrix=(self.size, self.size), jobs=1, **options
        )
        truth = np.linalg.norm(np.multiply(*self.parts()), axis=0)
        return relative_error(result.image[..., 0], truth), result.sidecar


SCANS = {
    "golden angle": Radial(),
    "180 degrees": Radial(75, np.pi / 75),
    "360 degrees": Radial(301, 2 * np.pi / 301),
    "alternating directions": Radial(30, np.pi + np.pi / 30),
    "13 spokes": Radial(13),
    "one coil, 180 degrees": Radial(21, np.pi / 21, coils=1),
    "odd, not oversampled": Radial(size=47, oversampling=1),
    "asymmetric echo": Radial(cut=0.3),
    "no noise": Radial(noise=0),
    "heavy noise": Radial(noise=0.1),
}


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.parametrize(
    "delays", [[[0.3, 0], [0, 0.2]], [[-4.5, 0.3], [0.1, -3.9]], [[3, -1], [-1, -2]]], ids=str
)
def test_delays_are_found(name, delays):
    scan = SCANS[name]
    assert scan.in_cells(scan.estimate(*scan.acquire(delays))) == pytest.approx(np.array(delays), abs=0.08)


@pytest.mark.parametrize("name", SCANS)
def test_good_spokes_show_no_delays(name):
    estimate = SCANS[name].estimate(*SCANS[name].acquire(NONE))
    assert estimate.delays is None
    assert not estimate.unresolved


@pytest.mark.parametrize("name", ["brain-16coil", "heart-1coil"])
def test_delays_are_found_in_real_anatomy(name):
    with h5py.File(real_scan(f"full/{name}.h5")) as file:
        coils = to_image(resize(file["kspace"][0], (64, 64))).reshape(-1, 64, 64)
    scan = Radial(21, np.pi / 21, size=64)
    estimate = scan.estimate(*scan.acquire(OBLIQUE, coils / np.abs(coils).max()))
    assert scan.in_cells(estimate) == pytest.approx(OBLIQUE, abs=0.08)


def test_phases_and_recovering_magnetisation_are_not_taken_for_delays(rng):
    scan = Radial()
    factors = (1 - 2 * np.exp(-np.arange(34) / 10)) * np.exp(1j * rng.normal(0, 0.5, 34))
    kspace, nominal = scan.acquire(OBLIQUE)
    assert scan.in_cells(scan.estimate(kspace * factors[:, None], nominal)) == pytest.approx(
        OBLIQUE, abs=0.05
    )
    estimate = scan.estimate(scan.acquire(NONE)[0] * factors[:, None], nominal)
    assert estimate.delays is None
    assert not estimate.unresolved


@needs("bart")
def test_delays_of_bart_s_own_scan_are_those_that_bart_finds():
    spokes = "traj -r -G -x 128 -y 39"
    lines = [f"{spokes} points", f"{spokes} -O -q 1.6:0.9:0.3 wide", "scale 0.5 wide actual"]
    for line in (*lines, "phantom -k -s 8 -t actual scan", "estdelay points scan"):
        said = subprocess.run(["bart", *line.split()], check=True, capture_output=True).stdout
    kspace = np.fromfile("scan.cfl", np.complex64).reshape(8, 39, 128)
    nominal = np.fromfile("points.cfl", np.complex64).real.reshape(39, 128, 3)[..., :2] / 128
    ours = Radial(size=64).estimate(kspace, nominal).delays
    # BART names its second coordinate first.
    assert [ours[1, 1], ours[0, 0], ours[0, 1]] == pytest.approx(list(map(float, said.split(b":"))), abs=0.05)


def test_spirals_and_noise_are_no_spokes(rng):
    spiral = small(trajectory="spiral", shots=8, matrix=(48, 48), fov_mm=(216, 216))
    kspace = spiral.kspace(0).swapaxes(1, 2)
    assert find_spokes(kspace, np.ones(kspace.shape[1:], bool), spiral.shot_points, (48, 48)) is None
    noise, nominal = Radial().acquire(NONE, np.zeros((4, 48, 48)))
    assert find_spokes(noise, np.ones(noise.shape[1:], bool), nominal, (48, 48)) is None


def test_padding_of_a_short_readout_does_not_enter_its_velocity():
    points = np.float32([[[1, 0], [2, 0], [3, 0], [0, 0]]])
    assert velocities(points, np.array([[True, True, True, False]]))[0, :3].tolist() == [[1, 0]] * 3


@pytest.mark.parametrize("name", ["golden angle", "180 degrees", "one coil, 180 degrees"])
def test_image_is_nearly_that_without_delays_and_the_sidecar_gives_their_size(name):
    (ideal, clean), (error, sidecar) = (SCANS[name].reconstruct(delays) for delays in (NONE, OBLIQUE))
    assert error < 1.15 * ideal
    assert not any("--no-correct" in text for text in clean["guesses"])
    assert any("by up to 2.8" in text and "--no-correct delays" in text for text in sidecar["guesses"])
    assert not clean["warnings"] + sidecar["warnings"]


def test_delays_are_corrected_with_given_maps_unless_that_is_turned_off():
    scan = Radial()
    maps = scan.parts()[0]
    ideal = scan.reconstruct(NONE, maps=maps)[0]
    assert scan.reconstruct(OBLIQUE, maps=maps)[0] < 1.15 * ideal
    for options in ({"no_correct": "delays"}, {"settings": {"scale": 1}}):
        error, sidecar = scan.reconstruct(OBLIQUE, maps=maps, **options)
        assert error > 3 * ideal
        assert not any("Gradient delays" in text for text in sidecar["guesses"])


@pytest.mark.parametrize("given_maps", [False, True])
def test_good_spokes_are_left_alone(given_maps):
    scan = Radial()
    maps = scan.parts()[0].astype(np.complex64) if given_maps else None
    kspace, nominal = scan.acquire(NONE)
    corrected, untouched = (
        scan.calibrate(kspace, nominal, off, maps) for off in ((), ("delays", "shot-phases"))
    )
    assert not corrected.findings
    assert np.array_equal(corrected.trajectory.points, nominal)
    assert np.array_equal(corrected.kspace, untouched.kspace)
    assert np.array_equal(corrected.maps, untouched.maps)


def test_samples_that_a_delay_pushes_over_the_edge_are_left_out():
    scan = Radial()
    corrected = scan.calibrate(*scan.acquire(4 * np.eye(2)))
    beyond = np.abs(corrected.trajectory.points).max(axis=-1) > 0.501
    assert beyond.any()
    assert not corrected.mask[beyond].any()
    assert not corrected.kspace[:, beyond].any()
    assert corrected.mask.mean() > 0.95


@pytest.mark.parametrize("off", [(), ("delays",), ("shot-phases",)])
@pytest.mark.parametrize("given_maps", [False, True])
def test_each_correction_is_recorded_and_has_its_own_switch(off, given_maps, rng):
    scan, phases = Radial(), rng.normal(0, 0.4, 34)
    maps = scan.parts()[0].astype(np.complex64) if given_maps else None
    kspace, nominal = scan.acquire(0.2 * np.eye(2))
    corrected = scan.calibrate(
        (kspace * np.exp(1j * phases)[:, None]).astype(np.complex64), nominal, off, maps
    )
    sizes = {one.text.split("--no-correct ")[1].split()[0]: one.size for one in corrected.findings}
    expected = {"delays": 0.2, "shot-phases": phases.std()}
    assert sizes == pytest.approx(
        {name: size for name, size in expected.items() if name not in off}, rel=0.25
    )
    assert np.array_equal(corrected.trajectory.points, nominal) == ("delays" in off)


def test_spokes_that_no_delays_reconcile_give_a_warning(rng):
    scan = Radial()
    kspace, nominal = scan.acquire(NONE)
    jittered = np.stack([np.roll(one, rng.integers(2, 9), -1) for one in kspace.swapaxes(0, 1)], axis=1)
    warnings = [one.text for one in scan.calibrate(jittered, nominal).findings if one.is_warning]
    assert len(warnings) == 1
    assert "no reliable estimate of the delays" in warnings[0]


def test_interleaves_of_a_spiral_are_aligned_with_given_maps(rng):
    scan, phases = Radial(), rng.normal(0, 0.4, 12)
    maps, image = scan.parts()
    spiral = small(trajectory="spiral", shots=12, matrix=(48, 48), fov_mm=(216, 216), oversampling=(1, 1))
    clean = fourier_sum(maps * image, spiral.shot_points) / 48
    kspace = (clean * np.exp(1j * phases)[:, None]).astype(np.complex64)
    corrected = scan.calibrate(kspace, spiral.shot_points, maps=maps.astype(np.complex64))
    left = np.angle(np.sum(corrected.kspace * clean.conj(), axis=(0, 2)))
    # A phase that changes slowly from one interleaf to the next is hardly told from a shift of the image.
    assert np.diff(left).std() < 0.25 * np.diff(phases).std()
    assert any("--no-correct shot-phases" in finding.text for finding in corrected.findings)


@pytest.mark.parametrize(
    "extent", [{}, {"slices": 4, "slab_oversampling": 1.5, "spacing_mm": 9}], ids=["2D", "stack"]
)
def test_each_echo_of_a_bipolar_scan_has_its_own_delays(extent):
    exam = Exam(
        trajectory="radial",
        shots=30,
        matrix=(48, 48),
        fov_mm=(216, 216),
        noise=0.005,
        echoes_ms=(5, 10),
        **extent,
    )
    for readout in exam.readouts:
        if readout.traj.size:
            # The second echo runs backwards. The trajectory lags behind the samples, by more in that echo.
            order, lag = (-1, 5) if readout.idx.contrast else (1, 3)
            points = readout.traj[::order].copy()
            readout.data[:] = readout.data[:, ::order].copy()
            readout.traj[:] = points - lag * (points[1] - points[0])
    exam.save()
    output = recon("--trajectory-units cycles")
    assert exam.error_of(output) < 0.08
    assert "by up to 2.5" in output.messages


def test_gridding_corrects_the_delays_too():
    scan, arguments = Radial(spokes=76), {"config": "zero-filled", "matrix": (48, 48)}
    straight, delayed = (scan.acquire(delays) for delays in (NONE, OBLIQUE))
    wanted = reconstruct(straight[0][None], trajectory=straight[1], **arguments).image
    corrected, raw = (
        reconstruct(delayed[0][None], trajectory=delayed[1], no_correct=names, **arguments)
        for names in ((), "delays")
    )
    assert relative_error(corrected.image, wanted) < 0.3 * relative_error(raw.image, wanted)
    assert "Gradient delays" in corrected.sidecar["guesses"][-1]
