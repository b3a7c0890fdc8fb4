"""Race the additive half-quadratic form against the multiplicative one, with Huber's potential.

Nikolova, Ng, Deriche and Kornprobst, "Half-quadratic regularization for MRI image restoration".

Both sides start from the same image, and stop at the same cost. The multiplicative side has the DCT as a
preconditioner, and the number of inner iterations that suits it best.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter

import numpy as np

from benchmarks.papers.findings import Finding, span
from benchmarks.papers.subjects import phantom, square_image
from mrrecon.arrays import Complex, Real
from mrrecon.operators.blur import blur, gaussian
from mrrecon.operators.stacks import Stacks
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.neighbours import nearest
from mrrecon.penalties.potentials import BetaStep, Potential
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion, Operator, Step
from mrrecon.solvers.multiplicative import multiplicative

NOISE, BLUR_PIXELS = 0.02, 1.5
# The penalty's weight λ, and the difference δ at which Huber's potential turns from quadratic to linear.
LAMBDA, DELTA = 0.1, 0.05
# The finish is this share above the lowest cost.
FINISH = 1e-3
# Huber's weight φ′(t)/t is at most 1, so β = 1 leaves the potential as it is.
SCHEDULE = [BetaStep(beta=1)] * 2000
REPEATS = 10

Solver = Callable[[Criterion, Real, Sequence[BetaStep]], Iterator[Step]]


def findings(slices: Sequence[Complex]) -> Iterator[Finding]:
    """Race on deblurring each slice (coils, rows, cols), and on super-resolving the phantom."""
    blurring = blur((128, 128), gaussian((BLUR_PIXELS, BLUR_PIXELS)))
    races = [_race(blurring, square_image(kspace, 128), np.copy) for kspace in slices]
    yield from _report("deblurring at 128²", np.array(races), 40)

    whole = np.arange(65.0)
    stacks = Stacks((64, 64, 41), [[whole, whole, np.arange(shift, 41 + shift, 2.0)] for shift in (0, 1)])
    race = _race(stacks, phantom((64, 64, 41)), stacks.spread)
    yield from _report("super-resolution from two stacks", np.array([race]), 35)


def _report(task: str, races: Real, claimed: int) -> Iterator[Finding]:
    """Yield the rows for one task: whether the errors agree, and the additive form is `claimed` times faster.

    races: (cases, 3, 2), with `_race`'s result for each case. A claim of speed holds at half of its factor.
    """
    (plain, with_momentum, reweighted), errors = races[:, :, 0].T, races[:, :, 1]
    apart = np.abs(errors[:, 0] / errors[:, 2] - 1)
    yield Finding(f"{task}: the same error", f"{span(100 * apart, '.1f')}% apart", apart < 0.02)
    yield Finding(
        f"{task}: additive is {claimed} times faster",
        f"{span(reweighted / plain, '.1f')} times; with momentum, {span(reweighted / with_momentum, '.1f')}",
        reweighted / plain > claimed / 2,
    )


def _race(operator: Operator, truth: Real, guess: Callable[[Real], Real]) -> list[tuple[float, float]]:
    """Time three solvers on noisy data A·truth, each until it comes within `FINISH` of the lowest cost.

    `guess` makes the starting image from the data. Returns the shortest time in seconds and the image's
    relative error, for the additive form, the same with momentum, and the multiplicative form.
    """
    clean = operator.forward(truth)
    data = clean + np.random.default_rng(0).normal(0, NOISE, clean.shape).astype(np.float32)
    potential, lambdas = Potential("huber", DELTA), [LAMBDA] * truth.ndim
    penalty = DifferencePenalty(truth.shape, potential, nearest(truth.ndim), lambdas, 1, np.float32)
    criterion = Criterion(operator, data, penalty)
    finish = (1 + FINISH) * min(
        step.cost for step in multiplicative(criterion, guess(data), SCHEDULE[:60], 10)
    )

    def run(solver: Solver) -> tuple[float, float]:
        """Give the seconds that a solver takes to the finish, and its image's relative error there."""
        image, started = guess(data), perf_counter()
        if not any(step.cost <= finish for step in solver(criterion, image, SCHEDULE)):
            raise RuntimeError(f"{solver} did not reach the finish")
        return perf_counter() - started, float(np.linalg.norm(image - truth) / np.linalg.norm(truth))

    sides: list[list[Solver]] = [
        [partial(additive, momentum=False)],
        [partial(additive, momentum=True)],
        [partial(multiplicative, inner_iterations=count) for count in (2, 5, 10)],
    ]
    return [min(run(solver) for solver in side * REPEATS) for side in sides]
