import nibabel
import numpy as np
import pytest

from mrrecon.calibration.coils.espirit import espirit
from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.penalties.neighbours import half_window, nearest
from tests.support import answers
from tests.support.answers import centred_fft, combined, random_complex, relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import Exam, plain_kspace, regular_mask, small, write_plain

METHODS = ["zero-filled", "geman-yang", "nls"]


def volume_of(kspace):
    return combined(kspace).transpose(1, 2, 0)


@pytest.mark.parametrize("method", ["geman-yang", "nls"])
@pytest.mark.parametrize("matrix", [(64, 56), (63, 51)], ids=str)
@pytest.mark.parametrize("coils", [1, 2, 8, 40])
def test_undersampled_scan_gives_the_fully_sampled_image(method, matrix, coils, rng):
    kspace = plain_kspace(matrix=matrix, coils=coils)
    mask = (rng.random(matrix) < 0.45) | np.outer(*(regular_mask(size, size, 14) for size in matrix))
    write_plain(kspace=kspace, mask=mask)
    truth = volume_of(kspace)
    assert relative_error(recon(f"-c {method}").image, truth) < 0.25 * relative_error(
        volume_of(kspace * mask), truth
    )


@pytest.mark.parametrize("method", METHODS)
def test_slices_keep_their_intensity_and_an_empty_one_is_zero(method):
    kspace = plain_kspace() * np.array([1, 0, 0.3, 2], np.float32).reshape(-1, 1, 1, 1)
    write_plain(kspace=kspace)
    image, truth = recon(f"-c {method}").image, volume_of(kspace)
    assert not image[..., 1].any()
    for index in (0, 2, 3):
        assert np.vdot(image[..., index], truth[..., index]) == pytest.approx(
            np.sum(truth[..., index] ** 2), rel=0.03
        )


@pytest.mark.parametrize("options", ["-c zero-filled", "", "--set lambda=0.003", "--noise noise.npy"])
@pytest.mark.parametrize("factor", [1e-7, 1e14, 1e-24, 1e24])
def test_data_of_any_size_give_the_same_image_scaled(options, factor, rng):
    kspace, noise, images = plain_kspace(), 0.02 * random_complex(rng, 4, 48, 40), []
    for gain in (1, factor):
        write_plain(kspace=(kspace + noise) * gain, mask=regular_mask())
        np.save("noise.npy", noise.reshape(4, -1) * gain)
        images.append(recon(options).image / gain)
    assert relative_error(*images) < 2e-3


def test_whitening_lowers_the_error_and_keeps_the_shading():
    exam = Exam(coils=8, acceleration=2, calibration_lines=16, noise=0.15, correlation=0.95)
    exam.save()
    whitened = exam.error_of(recon())
    exam.readouts = exam.readouts[4:]
    exam.save()
    assert whitened < 0.05 < exam.error_of(recon())


def test_dead_channel_does_no_harm():
    exam = Exam(coils=6, acceleration=2, calibration_lines=16, noise=0.01)
    for readout in exam.readouts:
        readout.data[2] = 0
    exam.save()
    truth = combined(np.delete(exam.protocol.kspace(0), 2, axis=0))[24:72, :, None]
    assert relative_error(recon().image, truth) < 0.03


@pytest.mark.parametrize("where", ["in the file", "for each slice", "beside it"])
def test_given_maps_unalias_a_scan_without_calibration_lines(where):
    kspace, mask = plain_kspace(), regular_mask(centre=0)
    maps = 300 * sensitivities(small(oversampling=(1, 1)).points(0), 4)
    np.save("maps.npy", maps)
    stored = {"in the file": {"maps": maps}, "for each slice": {"maps": maps[None]}, "beside it": {}}[where]
    write_plain(kspace=kspace, mask=mask, **stored)
    assert relative_error(recon("" if stored else "--maps maps.npy").image, volume_of(kspace)) < 0.03


@pytest.mark.parametrize(
    ("maps", "message"),
    [
        (np.ones((3, 48, 40)), "are 3×48×40"),
        (np.zeros((4, 48, 40)), "are zero"),
        (np.full((4, 48, 40), np.nan), "NaN"),
    ],
)
def test_wrong_maps_are_refused(maps, message):
    write_plain(kspace=plain_kspace(), maps=maps)
    assert message in refusal()


@pytest.mark.parametrize(
    ("method", "offsets", "share", "patch"),
    [("geman-yang", nearest(), 1, 1), ("nls", half_window(3), 1 / 4, 3)],
)
def test_with_maps_and_scale_1_the_criterion_is_minimised_as_stored(method, offsets, share, patch, rng):
    maps, kspace, mask = (
        random_complex(rng, 2, 5, 6),
        3 * random_complex(rng, 2, 5, 6),
        rng.random((5, 6)) < 0.7,
    )
    write_plain(kspace=kspace[None], maps=maps, mask=mask)

    def cost(image):
        phi, lambdas = lambda t: np.hypot(0.5, t), [1.5 * share] * len(offsets)
        misfit = np.linalg.norm(mask * (centred_fft(maps * image) - kspace)) ** 2
        return misfit + answers.penalty_value(image, phi, offsets, lambdas, patch)

    settings = "scale=1 potential=hyperbolic lambda=1.5 delta=0.5 tolerance=0 iterations=300"
    output = recon(f"-c {method} --phase " + " ".join(f"--set {one}" for one in settings.split()))
    found = output.image * np.exp(1j * nibabel.load("image-0_phase.nii").get_fdata())
    best = answers.lbfgs_minimiser(cost, (5, 6))
    assert relative_error(found[..., 0], best) < 1e-3
    assert output.column("cost")[-1] == pytest.approx(cost(best), rel=1e-4)
    assert output.column("iteration").tolist() == list(range(1, 301))


@pytest.mark.parametrize("method", METHODS)
def test_phase_differences_between_slices_survive_the_estimated_maps(method):
    protocol = small(oversampling=(1, 1))
    points = protocol.points(0)
    shift = 0.7 + points[..., 0] / 60
    seen = sensitivities(points, 4) * head(points)
    write_plain(kspace=centred_fft(np.stack([seen, seen * np.exp(1j * shift)])))
    recon(f"-c {method} --phase")
    phase = nibabel.load("image-0_phase.nii").get_fdata()
    error = np.angle(np.exp(1j * (phase[..., 1] - phase[..., 0] - shift)))
    assert np.abs(error[head(points) > 0.3]).mean() < 0.03


def test_tolerance_stops_a_slice_once_beta_is_final_and_the_change_is_small():
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    output = recon("--set tolerance=0.5")
    assert output.column("beta")[-3] < output.column("beta")[-2] == output.column("beta")[-1]
    changes = recon("-c geman-yang --set tolerance=2e-3").column("change")
    assert changes[-1] < 2e-3 <= changes[:-1].min()


def test_weights_beyond_single_precision_give_no_image():
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    assert "range of single precision" in refusal("--set scale=1e-30")


def test_kspace_that_peaks_far_from_its_centre_is_reported():
    write_plain(kspace=np.roll(plain_kspace(), 13, axis=-1))
    assert "far from its centre" in recon("-c zero-filled").sidecar["warnings"][0]


@pytest.mark.parametrize("method", ["nls", "irw", "geman-yang", "artur", "joint-edges"])
def test_object_larger_than_the_field_of_view_leaves_no_ghost(method):
    whole = plain_kspace(matrix=(64, 96), fov_mm=(216, 240), coils=8)
    kspace = whole[..., ::2]
    write_plain(kspace=kspace, mask=regular_mask(48, 2, 20))
    output = recon(f"-c {method} --phase" + " --edges" * (method != "joint-edges"))
    aliased = relative_error(recon("-c zero-filled").image, volume_of(kspace))
    assert relative_error(output.image, volume_of(kspace)) < 0.3 * aliased


def test_128_channels_are_compressed_before_their_maps_are_estimated(monkeypatch):
    counts = []
    monkeypatch.setattr(
        "mrrecon.calibration.slice_calibration.espirit",
        lambda *given: counts.append(given[0].shape[1]) or espirit(*given),
    )
    kspace = plain_kspace(coils=128)
    write_plain(kspace=kspace, mask=regular_mask())
    assert relative_error(recon().image, volume_of(kspace)) < 0.04
    assert 1 < max(counts) <= 24


@pytest.mark.parametrize("lines", [8, 12])
def test_a_few_calibration_lines_give_maps_that_cover_the_object(lines):
    kspace = plain_kspace(matrix=(96, 80), coils=8)
    write_plain(kspace=kspace, mask=regular_mask(80, 2, lines))
    image, truth = recon().image, volume_of(kspace)
    assert relative_error(image, truth) < 0.05
    assert (image > 0.5 * truth)[truth > 0.3 * truth.max()].all()


@pytest.mark.parametrize(
    "options",
    [
        "lambda=0.01",
        "delta=0.01",
        "beta=100",
        "p=0.7",
        "potential=l1",
        "patch=5",
        "momentum=false",
        "scale=1",
    ],
)
def test_whoever_sets_the_criterion_gets_its_minimiser_unrefined(options):
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    output = recon(f"--set {options}")
    assert output.sidecar["resolved"]["refine"] is False
    assert np.array_equal(output.image, recon(f"--set {options} --set refine=false").image)
    assert not np.array_equal(output.image, recon(f"--set {options} --set refine=true").image)


def test_the_log_and_the_closing_line_say_which_slices_ran_out_of_iterations():
    write_plain(kspace=plain_kspace(slices=2), mask=regular_mask())
    short = recon("--set iterations=3")
    assert short.column("ran_out").tolist() == [0, 0, 1] * 2
    assert "2 slices ran out of iterations" in short.messages
    for options in ("", "--set iterations=3 --set tolerance=0"):
        output = recon(options)
        assert not output.column("ran_out").any()
        assert "ran out" not in output.messages
