"""`mrrecon simulate`: turn the options into a protocol, and write the scan and its true image."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.files import OVERWRITE, SEED, require_ending, require_free
from mrrecon.cli.options import DEBUG, FILE
from mrrecon.errors import ConfigError, counted, shape_text

if TYPE_CHECKING:
    from mrrecon.evaluation.protocol import Protocol

# The smallest field of view that is used for the phantom: FIELD_MM along the readout, which runs from
# anterior to posterior, and FIELD_MM / FIELD_ASPECT = 180 mm across it. The head is 184 mm by 144 mm.
FIELD_MM, FIELD_ASPECT = 216, 1.2
# The slices span at most this much. The head is 168 mm high.
HEIGHT_MM = 180
# 2D slices lie no further apart than this. A slab always spans the whole height.
WIDEST_SPACING_MM = 6


class ProtocolOptions(TypedDict):
    """The values of the options that shape the simulated acquisition."""

    matrix: str | None
    slices: int | None
    echoes: str | None
    frames: int | None
    is_3d: bool
    coils: int
    acceleration: int
    centre: int
    trajectory: str | None
    shots: int | None


@click.command()
@click.argument("image", required=False, type=FILE)
@click.option("-o", "--output", required=True, type=FILE, help="The scan.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["ismrmrd", "hdf5"], case_sensitive=False),
    default="ismrmrd",
    show_default=True,
    help="hdf5 is the plain layout.",
)
@click.option("--truth", type=FILE, help="Also write the true image, as NIfTI.")
@click.option("--matrix", metavar="RxC", help="Of the phantom.  [default: 128x128]")
@click.option("--slices", metavar="N", type=click.IntRange(1, 1024), help="Of the phantom.  [default: 1]")
@click.option("--echoes", metavar="MS,...", help="Echo times of the phantom, one for each contrast.")
@click.option(
    "--frames", metavar="N", type=click.IntRange(1, 4096), help="Make a cine of the phantom, with N frames."
)
@click.option("--3d", "is_3d", is_flag=True, help="Encode the slices as one slab.")
@click.option(
    "--coils",
    metavar="N",
    type=click.IntRange(1, 128),
    default=8,
    show_default=True,
    help="Around the object.",
)
@click.option(
    "--noise",
    metavar="SHARE",
    type=float,
    default=0.01,
    show_default=True,
    help="σ of a sample, over the image's 99th percentile.",
)
@click.option(
    "--acceleration", metavar="R", type=click.IntRange(1, 64), default=1, help="Keep every R-th line or shot."
)
@click.option(
    "--centre",
    metavar="N",
    type=click.IntRange(min=0),
    default=24,
    show_default=True,
    help="Calibration lines to add to those.",
)
@click.option("--mask", type=FILE, help="Keep these samples instead.")
@click.option(
    "--trajectory", metavar="radial|spiral|FILE", help="A file is shots × samples × 2, within ±0.5."
)
@click.option(
    "--shots",
    metavar="N",
    type=click.IntRange(1, 8192),
    help="Spokes or interleaves.  [default: fully sampled]",
)
@SEED
@OVERWRITE
@DEBUG
def simulate(
    image: Path | None,
    output: Path,
    kind: str,
    truth: Path | None,
    noise: float,
    mask: Path | None,
    seed: int,
    overwrite: bool,
    debug: bool,
    **given: Unpack[ProtocolOptions],
) -> None:
    """Simulate a scan of a head phantom, or of a NIfTI IMAGE.

    An image keeps its matrix and its place, and its volumes become contrasts.

    \b
    Examples:
      mrrecon simulate -o phantom.h5 --acceleration 3 --truth phantom.nii.gz
      mrrecon simulate -o spokes.h5 --trajectory radial --shots 40 --matrix 96
      mrrecon simulate -o cine.h5 --frames 12 --acceleration 6 --centre 0 --matrix 64
      mrrecon simulate image.nii.gz -o mine.h5 --coils 12 --noise 0.05
    """
    with exit_on_failure(debug):
        import numpy as np

        from mrrecon.evaluation import simulation

        if not 0 <= noise <= 100:
            raise ConfigError(f"--noise is {noise:g}. Give a share of the image's intensity, such as 0.02.")
        if mask and given["acceleration"] > 1:
            raise ConfigError("--mask and --acceleration both choose the lines. Give one.")
        trajectory_file = Path(name) if (name := given["trajectory"]) and Path(name).exists() else None
        inputs = (image, mask, trajectory_file)
        require_free(output, inputs, overwrite)
        if truth:
            require_ending(truth, ".nii", ".nii.gz")
            require_free(truth, (*inputs, output), overwrite)
        protocol = _make_protocol(image, given, plain=kind == "hdf5")
        voxels = simulation.truth_of(protocol)
        protocol = simulation.with_relative_noise(protocol, noise, voxels)
        sampling_mask = None if mask is None else simulation.read_mask(mask)
        simulation.write_scan(
            output, protocol, sampling_mask, kind == "hdf5", np.random.default_rng(seed), overwrite
        )
        if truth:
            simulation.write_truth(truth, protocol, voxels, placed=kind != "hdf5", overwrite=overwrite)
    contents = (
        shape_text(voxels.shape[:3]),
        counted(len(protocol.echoes_ms), "contrast"),
        *([counted(protocol.frames, "frame")] if protocol.frames > 1 else []),
        counted(protocol.coils, "coil"),
    )
    click.echo(f"Wrote {output} ({', '.join(contents)}){f' and {truth}' if truth else ''}.")


def _make_protocol(image: Path | None, given: ProtocolOptions, plain: bool) -> "Protocol":
    """Check the options, and build the protocol for the NIfTI `image`, or for the phantom if it is None.

    The protocol has no noise yet, and no --mask. `plain` says that it will be written as plain HDF5 rather
    than as ISMRMRD.
    """
    from dataclasses import replace

    from mrrecon.evaluation.protocol import Protocol
    from mrrecon.evaluation.simulation import read_points
    from mrrecon.evaluation.subjects import with_image
    from mrrecon.readers.options import parse_matrix

    if image and (given["matrix"] or given["slices"] or given["echoes"]):
        raise ConfigError("--matrix, --slices and --echoes are for the phantom. An image has its own.")
    if image and given["frames"]:
        raise ConfigError("--frames makes a cine of the phantom. An image's volumes become contrasts.")
    if given["shots"] and given["trajectory"] not in ("radial", "spiral"):
        raise ConfigError("--shots is for --trajectory radial or spiral.")
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?(,[0-9]+(\.[0-9]+)?)*", echoes := given["echoes"] or "0"):
        raise ConfigError(f"--echoes is `{echoes}`. Give times in ms, such as 10,80.")
    rows, cols = parse_matrix(given["matrix"] or "128")
    slices, trajectory = given["slices"] or 1, given["trajectory"]
    # Spokes and ISMRMRD's Cartesian lines have twofold readout oversampling, as on a scanner.
    is_oversampled = trajectory == "radial" or (trajectory is None and not plain)
    spacing = min(HEIGHT_MM / slices, HEIGHT_MM if given["is_3d"] else WIDEST_SPACING_MM)
    protocol = Protocol(
        matrix=(rows, cols),
        # One side is widened until the pixels are square.
        fov_mm=(FIELD_MM * max(rows / cols / FIELD_ASPECT, 1), FIELD_MM * max(cols / rows, 1 / FIELD_ASPECT)),
        oversampling=(2, 1) if is_oversampled else (1, 1),
        slices=slices,
        thickness_mm=spacing,
        spacing_mm=spacing,
        slab_oversampling=given["is_3d"],
        echoes_ms=tuple(map(float, echoes.split(","))),
        frames=given["frames"] or 1,
        coils=given["coils"],
        acceleration=given["acceleration"],
        calibration_lines=given["centre"] if given["acceleration"] > 1 and not trajectory else 0,
    )
    protocol = with_image(protocol, image) if image else protocol
    if given["is_3d"] and protocol.slices < 2:
        raise ConfigError("--3d needs several slices. Give --slices, or a volume.")
    if trajectory in ("radial", "spiral"):
        # Nyquist needs π/2 spokes for each pixel across. A spiral is fully sampled with any number of
        # interleaves, and this number gives each about four turns.
        default_shots = (
            round(1.57 * max(protocol.matrix))
            if trajectory == "radial"
            else max(max(protocol.matrix) // 8, 1)
        )
        return replace(protocol, trajectory=trajectory, shots=given["shots"] or default_shots)
    if trajectory:
        points = read_points(Path(trajectory))
        return replace(protocol, trajectory="other", shots=len(points), given_points=points)
    return protocol
