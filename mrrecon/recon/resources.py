"""Estimate how much memory and scratch space a run of the default method needs."""

from math import ceil, prod

from mrrecon.calibration.coils.compression import MOST_COILS
from mrrecon.calibration.scan_calibration import MEASURED_SLICES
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


def memory_mb(scan: Scan, jobs: int) -> int:
    """Estimate the peak of private memory in MB, rounded up to 10, with `jobs` slices solved at once.

    It is the base, plus the larger of what calibrating the scan and solving those slices hold, at 8 bytes for
    each complex value. Mapped files are not counted, as the system can drop their pages.
    """
    samples, pixels = prod(scan.shape), prod(scan.grid)
    largest = max(samples, pixels, prod(scan.geometry.padded_shape))
    solved_pixels = ceil(pixels * (1 if scan.cartesian else WIDENING))
    solving = ACQUIRED_COPIES * scan.coils * largest + IMAGES * pixels
    solving += VIRTUAL_COPIES * min(scan.coils, MOST_COILS) * solved_pixels
    if not scan.cartesian:
        solving += TRAJECTORY_IMAGES * pixels + BYTES_PER_POINT * samples // 8
    slices = scan.slices * len(scan.volumes)
    calibrating = CALIBRATION_COPIES * scan.coils * samples * min(slices, MEASURED_SLICES) // MEASURED_SLICES
    return 10 * ceil((BASE_MB + 8e-6 * max(calibrating, min(jobs, slices) * solving)) / 10)


def image_bytes(scan: Scan, slices: int) -> int:
    """Give the size of this many slices of all of a scan's volumes, as an uncompressed float32 image."""
    return 4 * len(scan.volumes) * prod(scan.image_shape[:2]) * slices


def scratch_mb(scan: Scan) -> int:
    """Estimate the scratch space in MB: the image before it is compressed, and the k-space of a slab."""
    return ceil((image_bytes(scan, scan.image_shape[2]) + scan.scratch_bytes) / 1e6)
