"""Each method, through the command line, against its criterion."""

import numpy as np
import pytest

from mrrecon.penalties.neighbours import half_window, with_diagonals
from mrrecon.solvers.forms import FORMS
from tests.support import answers
from tests.support.answers import relative_error
from tests.support.commands import recon, refusal
from tests.support.problems import DELTA, SHAPE, Problem, minimiser
from tests.support.scans import Exam, plain_kspace, regular_mask, write_plain

LOCAL = [f"-c geman-yang --set form={form} --set momentum={fast}" for form in FORMS for fast in (False, True)]


def solve(problem, options, lambdas="[0.5,0.2]", iterations=1500):
    maps = {} if problem.maps is None else {"maps": problem.maps}
    write_plain(kspace=problem.data[None], mask=problem.mask, **maps)
    settings = f"potential={problem.potential.name} delta={DELTA} lambda={lambdas} scale=1 tolerance=0"
    overrides = " ".join(f"--set {one}" for one in f"{settings} iterations={iterations}".split())
    return recon(f"{options} {overrides}")


def check(output, problem, expected):
    assert relative_error(output.image[..., 0], np.abs(expected)) < 1e-3
    costs = output.column("cost")
    assert costs[-1] == pytest.approx(problem.cost(expected), rel=1e-4)
    assert np.diff(costs).max() < 1e-6 * costs[0]


@pytest.mark.parametrize("method", [*LOCAL, "-c artur"])
@pytest.mark.parametrize(("potential", "coils"), [("hyperbolic", 1), ("huber", 3)])
def test_local_method_reaches_the_minimiser_found_by_lbfgs_and_logs_its_cost(method, potential, coils):
    problem = (potential, coils, 1, 0.6, "circulant" in method)
    iterations = 300 if "exact" in method or "artur" in method else 1500
    check(solve(Problem(*problem), method, iterations=iterations), Problem(*problem), minimiser(*problem))


def test_the_circulant_minimiser_is_another_image():
    assert relative_error(minimiser("huber", 3, 1, 0.6, True), minimiser("huber", 3, 1, 0.6, False)) > 0.02


@pytest.mark.parametrize("method", ["-c artur", "-c geman-yang", "-c geman-yang --set form=exact"])
def test_eight_neighbours_add_the_diagonals_at_a_lower_weight(method):
    problem = Problem("hyperbolic", 1, 1)
    problem.offsets, problem.lambdas = (
        [(1, 0), (0, 1), (1, -1), (1, 1)],
        [0.3, 0.3, 0.3 / 2**0.5, 0.3 / 2**0.5],
    )
    output = solve(problem, f"{method} --set neighbours=8", 0.3, iterations=200)
    check(output, problem, answers.lbfgs_minimiser(problem.cost, SHAPE))


@pytest.mark.parametrize("method", ["nls", "irw"])
def test_patch_methods_reach_one_minimiser_with_other_sizes(method):
    problem = Problem("hyperbolic", 1, 5)
    problem.offsets, problem.lambdas = half_window(5), [0.1] * 12
    output = solve(problem, f"-c {method} --set patch=5 --set search=5", 1.2, iterations=200)
    check(output, problem, answers.lbfgs_minimiser(problem.cost, SHAPE))


@pytest.mark.parametrize("method", ["-c nls --set momentum=false", "-c irw"])
def test_the_papers_schedule_raises_beta_and_lowers_the_threshold(method):
    problem = Problem("l1", 1, 3)
    write_plain(kspace=problem.data[None], mask=problem.mask)
    output = recon(
        f"{method} --set potential=l1 --set lambda=2 --set scale=1 --set iterations=120 --set tolerance=0 "
        "--set 'beta={start: 0.01, factor: 2, every: 10}' --phase "
        "--set 'threshold={start: 1.5, factor: 1.1, every: 10}'"
    )
    assert output.column("beta") == pytest.approx(np.repeat(0.01 * 2.0 ** np.arange(12), 10))
    assert np.diff(output.column("cost").reshape(12, 10)).max() < 1e-5
    phase = output.beside("phase").get_fdata()
    image = (output.image * np.exp(1j * phase))[..., 0]
    problem.lambdas, unbounded = [0.5] * 4, answers.capped("l1", 1, 1, 0.01 * 2**11)
    problem.phi = answers.capped("l1", 1, 1, 0.01 * 2**11, threshold=1.5 / 1.1**11)
    cost = problem.cost(image)
    assert output.column("cost")[-1] == pytest.approx(cost, rel=1e-4)
    problem.phi = unbounded
    assert problem.cost(image) > 1.01 * cost


def test_tolerance_waits_for_the_last_threshold():
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    output = recon("--set 'threshold={start: 8, stop: 1, factor: 2, every: 20}' --set tolerance=0.1")
    assert len(output.log) == 62


def test_artur_starts_from_a_null_image():
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    assert recon("-c artur").column("change")[0] == pytest.approx(1)
    assert recon("-c irw").column("change")[0] < 0.5


def test_edge_maps_have_a_volume_for_each_direction_and_lie_on_the_image():
    Exam(slices=2, echoes_ms=(10, 60), noise=0.01).save()
    output = recon("-c artur --set neighbours=8 --edges --jobs 2")
    maps = output.beside("edges").get_fdata().reshape(48, 40, 2, 2, 4)
    assert output.beside("edges").affine == pytest.approx(output.affine)
    assert output.sidecar["edge_offsets"] == [list(offset) for offset in with_diagonals()]
    assert 0 <= maps.min() < maps.max() <= 1
    for direction, offset in enumerate(with_diagonals()):
        steps = np.abs(np.roll(output.image, np.negative(offset), (0, 1)) - output.image)
        assert maps[..., direction][steps > 0.1 * output.image.max()].max() < 0.2
        assert np.median(maps[..., direction][steps < 0.002 * output.image.max()]) > 0.8


def test_an_empty_slice_has_no_edges():
    kspace = plain_kspace(slices=2)
    kspace[0] = 0
    write_plain(kspace=kspace)
    maps = recon("-c artur --edges").beside("edges").get_fdata()
    assert (maps[:, :, 0].min(), maps[:, :, 1].min() < 0.1) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-c artur --set positivity=true", "k-space gives a complex one"),
        ("-c joint-edges --edges", "joint-edges has none"),
        ("-c geman-yang --set lambda=[1,2,3]", "has 2 directions here, in 2D"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(options, message):
    write_plain(kspace=plain_kspace())
    assert message in refusal(options, status=2)
