"""Estimate how much memory and scratch space a run of the default method needs."""

from math import ceil, prod

from mrrecon.calibration.coils.compression import MOST_COILS
from mrrecon.calibration.scan_calibration import MEASURED_SLICES
from mrrecon.calibration.series_calibration import MOST_PICTURES
from mrrecon.recon.windows import LONGEST_WHOLE, windows_of
from mrrecon.scan import Scan

# benchmarks/scaling.py measures the memory that these constants are to bound.
# Python with its libraries, and the compiler on a first run.
BASE_MB = 260
# The copies of a slice that are alive at once: while the scan is calibrated, and during a solve, of the
# scanner's coils and of the virtual ones.
CALIBRATION_COPIES, ACQUIRED_COPIES, VIRTUAL_COPIES = 2 * MEASURED_SLICES + 4, 5, 6
# The solver's own images. With a trajectory there are more, among them the kernel of AᴴA at twice the size.
IMAGES, TRAJECTORY_IMAGES = 20, 120
# With a trajectory, a slice may be solved in a wider field of view, with about this many times the pixels.
WIDENING = 1.5**2
# The triangulation behind the density weights, in bytes for each point of a trajectory.
BYTES_PER_POINT = 700
# The images that a joint solve holds for each picture of its window: the solver's own, for two sets of maps,
# and the results that wait to be written. A trajectory adds the kernel of its AᴴA.
SERIES_IMAGES, SERIES_TRAJECTORY_IMAGES = 18, 16


def memory_mb(scan: Scan, jobs: int, joined: int = 0) -> int:
    """Estimate the peak of private memory in MB, rounded up to 10, with `jobs` slices solved at once.

    It is the base, plus the larger of what calibrating the scan and solving those slices hold, at 8 bytes for
    each complex value. Mapped files are not counted, as the system can drop their pages. `joined` is the
    number of pictures in a series that is solved jointly, of which each job holds one window.
    """
    samples, pixels = prod(scan.shape), prod(scan.grid)
    largest = max(samples, pixels, prod(scan.geometry.padded_shape))
    solved_pixels = ceil(pixels * (1 if scan.cartesian else WIDENING))
    solving = ACQUIRED_COPIES * scan.coils * largest + IMAGES * pixels
    solving += VIRTUAL_COPIES * min(scan.coils, MOST_COILS) * solved_pixels
    if not scan.cartesian:
        solving += TRAJECTORY_IMAGES * pixels + BYTES_PER_POINT * samples // 8
    slices = parts = scan.slices * len(scan.volumes)
    if joined:
        # The coils of the series are calibrated on further pictures.
        window = min(joined, LONGEST_WHOLE)
        solving += (
            (window + min(joined, MOST_PICTURES)) * (scan.coils + min(scan.coils, MOST_COILS)) * samples
        )
        solving += (
            window * solved_pixels * (SERIES_IMAGES + (0 if scan.cartesian else SERIES_TRAJECTORY_IMAGES))
        )
        parts = scan.slices * len(windows_of(joined))
    calibrating = CALIBRATION_COPIES * scan.coils * samples * min(slices, MEASURED_SLICES) // MEASURED_SLICES
    return 10 * ceil((BASE_MB + 8e-6 * max(calibrating, min(jobs, parts) * solving)) / 10)


def image_bytes(scan: Scan, slices: int) -> int:
    """Give the size of this many slices of all of a scan's volumes, as an uncompressed float32 image."""
    return 4 * len(scan.volumes) * prod(scan.image_shape[:2]) * slices


def scratch_mb(scan: Scan) -> int:
    """Estimate the scratch space in MB: the image before it is compressed, and the k-space of a slab."""
    return ceil((image_bytes(scan, scan.image_shape[2]) + scan.scratch_bytes) / 1e6)
