"""Score the defaults against BART, whose prior and weight are chosen with the true image in hand."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks import bart
from benchmarks.scans import full_slice, image_of, run_mrrecon, signal_to_error, with_noise
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.sampling import central_lines, random_lines, random_points, regular_lines
from mrrecon.pipeline.workers import available_cores

CENTRE = 16
# σ of one complex sample, as a share of the image's 99th percentile.
ADDED_NOISE = 0.03

Case = tuple[str, Complex, Real]


def cases(path: Path) -> Iterator[Case]:
    full, rng = full_slice(path), np.random.default_rng(0)
    truth, lines = image_of(full), full.shape[-1]
    noisy = with_noise(full, ADDED_NOISE * np.percentile(truth, 99) / np.sqrt(2), rng)
    masks = {
        "random lines": random_lines(lines, 3, CENTRE, rng),
        "random points": random_points((full.shape[1], lines), 5, CENTRE, rng),
    }
    # One coil cannot unfold regular undersampling.
    if len(full) > 1:
        masks["regular lines"] = central_lines(lines, CENTRE) | regular_lines(lines, 3)
    for name, mask in masks.items():
        yield f"{path.stem}, {name}", full * mask, truth
        yield f"{path.stem}, {name}, noisy", noisy * mask, truth


@click.command(help=f"{__doc__} SCANS are fully sampled plain HDF5, of even size.")
@click.argument("scans", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
def main(scans: tuple[Path, ...]) -> None:
    click.echo("| case | zero filling | tuned BART | mrrecon | gain |")
    gains = []
    for name, kspace, truth in (case for path in scans for case in cases(path)):
        # ecalib can help a single coil too, by finding its phase and its support.
        variants = product((bart.WAVELET, bart.TOTAL_VARIATION), {False, len(kspace) == 1})
        with ThreadPoolExecutor(available_cores()) as pool:
            theirs = max(pool.map(partial(bart.tuned, kspace, truth), *zip(*variants, strict=True)))
        aliased, ours = (
            signal_to_error(image, truth) for image in (image_of(kspace), run_mrrecon(kspace[None])[0])
        )
        gains.append(ours - theirs)
        click.echo(f"| {name} | {aliased:.1f} | {theirs:.1f} | {ours:.1f} | {gains[-1]:+.2f} |")
    click.echo(f"Gain in dB over {len(gains)} cases: mean {np.mean(gains):+.2f}, worst {min(gains):+.2f}")


if __name__ == "__main__":
    main()
