"""Time each compiled path against SciPy's plain way, and sweep over matrix sizes, on one core."""

from collections.abc import Callable
from functools import partial
from timeit import repeat

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, Shape, unit_norm
from mrrecon.bases import FOURIER
from mrrecon.convolution.lines import LineConvolution
from mrrecon.convolution.planes import PlaneConvolution
from mrrecon.convolution.plans import circular_plan, direct_plan, embedding_plan, radices
from mrrecon.convolution.row_coils import row_coils
from mrrecon.evaluation.sampling import random_lines
from mrrecon.evaluation.trajectories import radial
from mrrecon.fourier import positions, to_image, to_kspace
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.scan import Trajectory

Work = Callable[[], object]

COILS = 12
# Sizes that scanners make, and odd and prime ones between them.
SIZES = (192, 224, 255, 256, 257, 288, 320, 321, 352, 367, 368, 372, 384, 396, 448, 512, 640)


def milliseconds(work: Work, number: int = 4, rounds: int = 8) -> float:
    """Time one call of `work`, as the best of some rounds of `number` calls."""
    return 1e3 * min(repeat(work, number=number, repeat=rounds)) / number


quickly = partial(milliseconds, number=1, rounds=5)


def ring_of_coils(shape: Shape) -> Complex:
    """Make the maps (coils, rows, cols) of a ring of coils, each of which sees mostly its own side."""
    places = positions(shape[0])[:, None] + 1j * positions(shape[1])
    centres = 0.8 * np.exp(2j * np.pi * np.arange(COILS) / COILS)
    return unit_norm((1 / (places - centres[:, None, None])).astype(np.complex64))


def subject(shape: Shape) -> tuple[Complex, Complex, Mask, Real]:
    """Make maps, an image, a mask of a quarter of the lines, and a spectrum, all of this shape."""
    rng = np.random.default_rng(0)
    image = (rng.standard_normal((*shape, 2)) @ (1, 1j)).astype(np.complex64)
    lines = np.broadcast_to(random_lines(shape[1], 4, 24, rng), shape)
    return ring_of_coils(shape), image, lines, rng.random(shape, np.float32)


def paths_at(shape: Shape) -> dict[str, tuple[Work, Work]]:
    """List each path with the plain code that it stands for."""
    maps, image, lines, spectrum = subject(shape)
    by_lines, conjugates, passband = Cartesian(lines, maps), maps.conj(), fft.ifftshift(lines[0]).astype("f4")
    by_rows = Cartesian(lines.T, np.ascontiguousarray(maps.swapaxes(1, 2)))
    points = radial(89, 2 * min(shape))
    spokes = NonCartesian(Trajectory(points, shape), np.ones(points.shape[:2], bool), maps)
    kspace, doubled = by_lines.forward(image), np.tile(spectrum, (2, 2))
    all_coils = LineConvolution(row_coils(maps[None], 1, weak_share=0), passband, 1)

    def plain(gains: Real) -> Work:
        """Make AᴴA by SciPy's FFTs along the axes of `gains`, padded to their shape, a coil at a time."""
        return lambda: sum(
            conjugate
            * fft.ifftn(fft.fftn(one * image, gains.shape) * gains, gains.shape)[: shape[0], : shape[1]]
            for one, conjugate in zip(maps, conjugates, strict=True)
        )

    return {
        "AᴴA, lines": (partial(by_lines.normal, image), plain(passband)),
        "AᴴA, lines, all coils kept": (partial(all_coils, image), plain(passband)),
        "AᴴA, lines along the other axis": (partial(by_rows.normal, image.T.copy()), plain(passband)),
        "its layout of the maps, once a slice": (partial(row_coils, maps[None], 1), plain(passband)),
        "AᴴA, points": (partial(Cartesian(spectrum < 0.2, maps).normal, image), plain(spectrum)),
        "AᴴA, spokes": (partial(spokes.normal, image), plain(doubled)),
        "A, lines": (partial(by_lines.forward, image), lambda: to_kspace(maps * image) * lines),
        "Aᴴ, lines": (
            partial(by_lines.adjoint, kspace),
            lambda: (conjugates * to_image(kspace * lines)).sum(0),
        ),
        "preconditioner": (
            partial(FOURIER.multiplier(spectrum), image),
            lambda: fft.ifft2(fft.fft2(image) * spectrum),
        ),
    }


def compare_paths() -> None:
    """Print the time of each path, and of its plain code."""
    print(f"{COILS} coils, one core\n| matrix | work | time | by SciPy | gain |")
    for shape in ((320, 320), (640, 368)):
        for name, works in paths_at(shape).items():
            ours, plain = map(quickly, works)
            print(f"| {shape[0]}×{shape[1]} | {name} | {ours:.2f} ms | {plain:.2f} ms | {plain / ours:.1f} |")


def sweep_sizes() -> None:
    """Print the nanoseconds for each pixel of square images, for each choice that the size decides."""
    print("| size | radices | chosen | AᴴA direct | embedded | preconditioner | by SciPy | over the best |")
    rows = []
    for size in SIZES:
        maps, image, lines, spectrum = subject((size, size))
        coils, passband = row_coils(maps[None], 1), fft.ifftshift(lines[0]).astype(np.float32)
        works: list[Work] = [
            *(
                partial(LineConvolution(coils, passband, 1, plan(size)), image)
                for plan in (direct_plan, embedding_plan)
            ),
            partial(PlaneConvolution.circular(spectrum), image),
            partial(lambda x, gains: fft.ifft2(fft.fft2(x) * gains), image, spectrum),
        ]
        times = [1e6 * quickly(work) / image.size for work in works]
        halves = circular_plan(size, passband.mean()).halves
        cells = " | ".join(f"{time:.1f}" for time in times)
        row = f"| {size} | {radices(size)} | {('direct', 'embedded')[halves - 1]} | {cells} |"
        rows.append((row, times[halves - 1] + times[2]))
    best = min(total for _, total in rows)
    for row, total in rows:
        print(f"{row} {total / best:.2f} |")
