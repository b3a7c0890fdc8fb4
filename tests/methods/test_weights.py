import numpy as np
import pytest

from mrrecon.evaluation.sampling import random_points
from mrrecon.penalties.potentials import FAMILIES
from tests.support.answers import combined, random_complex, relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import plain_kspace, regular_mask, write_plain


@pytest.fixture
def truth(rng):
    kspace = plain_kspace()
    write_plain(kspace=kspace + 0.03 * random_complex(rng, *kspace.shape), mask=regular_mask())
    return combined(kspace[0])[..., None]


@pytest.mark.parametrize("method", ["nls", "geman-yang"])
def test_with_auto_every_potential_beats_the_quadratic_one_and_that_beats_zero_filling(method, truth):
    errors = {
        name: relative_error(recon(f"-c {method} --set potential={name}").image, truth) for name in FAMILIES
    }
    quadratic = errors.pop("quadratic")
    assert max(errors.values()) < 0.75 * quadratic
    assert quadratic < 0.75 * relative_error(recon("-c zero-filled").image, truth)


def test_lambda_follows_the_noise(rng):
    kspace, found = plain_kspace(), []
    for level in (0.01, 0.04):
        write_plain(kspace=kspace + level * random_complex(rng, *kspace.shape))
        np.save("noise.npy", level * random_complex(rng, 4, 4000))
        sidecar = recon("--noise noise.npy --set potential=l1").sidecar
        assert sidecar["noise"] == {
            "sigma": pytest.approx(level * np.sqrt(2), rel=0.02),
            "source": "noise scan",
        }
        found.append(sidecar["resolved"]["lambda"])
    assert found[1] / found[0] == pytest.approx(4**1.25, rel=0.05)


@pytest.mark.parametrize("potential", ["lp", "hyperbolic", "peyre", "quadratic"])
def test_resolved_values_give_the_same_image_as_auto(potential, truth):
    automatic = recon(f"--set potential={potential}")
    overrides = " ".join(f'--set "{key}={value}"' for key, value in automatic.sidecar["resolved"].items())
    stated = recon(f"--set potential={potential} {overrides}")
    assert relative_error(stated.image, automatic.image) < 1e-4


@pytest.mark.parametrize(
    ("setting", "betas"),
    [
        ("beta=30", [30] * 6),
        ("beta={start: 10, stop: 10000}", [10, 100, 1000, 10000, 10000, 10000]),
        ("beta={start: 0.01, factor: 2, every: 2}", [0.01, 0.01, 0.02, 0.02, 0.04, 0.04]),
        ("beta={start: 1, factor: 10, stop: 500}", [1, 10, 100, 500, 500, 500]),
    ],
)
def test_log_shows_the_beta_schedule(setting, betas, truth):
    output = recon(f"--set '{setting}' --set iterations=6 --set tolerance=0")
    assert output.column("beta") == pytest.approx(betas)


@pytest.mark.parametrize(
    ("potential", "last_beta"), [("lp", 0.04**-1.5), ("l1", 25), ("hyperbolic", 25), ("huber", 1)]
)
def test_delta_fixes_the_last_beta(potential, last_beta, truth):
    output = recon(f"--set potential={potential} --set delta=0.04")
    assert output.column("beta")[-1] == pytest.approx(last_beta, rel=1e-6)


def noisy_scan(rng, level=0.03, **changes):
    kspace = plain_kspace(matrix=(96, 80), **changes)
    write_plain(kspace=kspace + level * random_complex(rng, *kspace.shape), mask=regular_mask(80, 2, 16))
    return combined(kspace).transpose(1, 2, 0)


@pytest.mark.parametrize("method", ["nls", "irw", "geman-yang", "artur", "joint-edges"])
def test_strength_scales_the_automatic_weight_and_smooths_the_image(method, rng):
    noisy_scan(rng)
    runs = [recon(f"-c {method} --set strength={strength}") for strength in (0.25, 1, 4)]
    weights = [run.sidecar["resolved"]["lambda"] for run in runs]
    assert np.divide(weights, weights[1]) == pytest.approx([0.25, 1, 4])
    sharp, default, smooth = (np.median(np.abs(np.diff(run.image[30:60, 30:50], 2, axis=0))) for run in runs)
    assert sharp > default > smooth
    assert "Set one of them to auto" in refusal(f"-c {method} --set strength=2 --set lambda=1", status=2)


@pytest.mark.parametrize("method", ["nls", "geman-yang", "joint-edges"])
@pytest.mark.parametrize("claimed", [0.001, 0.6])
def test_holdout_recovers_from_a_wrong_noise_level(method, claimed, rng):
    truth = noisy_scan(rng)
    right = relative_error(recon(f"-c {method}").image, truth)
    np.save("noise.npy", claimed * random_complex(rng, 4, 1000))
    misled, searched = (
        relative_error(recon(f"-c {method} --noise noise.npy --set tuning={tuning}").image, truth)
        for tuning in ("noise", "holdout")
    )
    assert searched - right < 0.35 * (misled - right)


def test_coils_reveal_that_outer_kspace_is_signal_and_not_noise(rng):
    kspace, level = plain_kspace(coils=12), 0.002
    mask = random_points((48, 40), 2, 16, rng)
    write_plain(kspace=kspace + level / np.sqrt(2) * random_complex(rng, *kspace.shape), mask=mask)
    outer, bounded = (recon(options).sidecar["noise"] for options in ("-c zero-filled", ""))
    assert bounded["source"] == "misfit of the coils"
    assert level < bounded["sigma"] < 0.5 * outer["sigma"]
