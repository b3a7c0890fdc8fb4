"""How much memory and scratch space a run of the default method needs."""

from math import ceil, prod

from mrrecon.calibration.coils.compression import MOST_COILS
from mrrecon.calibration.scan_calibration import MEASURED_SLICES
from mrrecon.scan import Scan

# Python with its libraries, and the compiler on a first run.
BASE_MB = 260
# Copies of a slice that are alive at once: in the survey, of its own coils and of its virtual ones.
SURVEY_COPIES, STORED_COPIES, VIRTUAL_COPIES = 2 * MEASURED_SLICES + 4, 5, 6
# The solver's own images. With a trajectory they include kernels of twice the size, on a wider canvas.
IMAGES, TRAJECTORY_IMAGES = 20, 120
CANVAS = 1.5**2
# The triangulation behind the density weights.
BYTES_PER_POINT = 700


def memory_mb(scan: Scan, jobs: int) -> int:
    """Private memory. Mapped files are not counted, as the system can drop their pages."""
    samples, pixels = prod(scan.shape), prod(scan.grid)
    largest = max(samples, pixels, prod(scan.geometry.padded_shape))
    solving = STORED_COPIES * scan.coils * largest + IMAGES * pixels
    solving += VIRTUAL_COPIES * min(scan.coils, MOST_COILS) * ceil(pixels * (1 if scan.cartesian else CANVAS))
    if not scan.cartesian:
        solving += TRAJECTORY_IMAGES * pixels + BYTES_PER_POINT * samples // 8
    parts = scan.slices * len(scan.volumes)
    surveying = SURVEY_COPIES * scan.coils * samples * min(parts, MEASURED_SLICES) // MEASURED_SLICES
    return 10 * ceil((BASE_MB + 8e-6 * max(surveying, min(jobs, parts) * solving)) / 10)


def image_bytes(scan: Scan, slices: int) -> int:
    return 4 * len(scan.volumes) * prod(scan.image_shape[:2]) * slices


def scratch_mb(scan: Scan) -> int:
    """The image before it is compressed, and the k-space of a slab."""
    return ceil((image_bytes(scan, scan.image_shape[2]) + scan.scratch_bytes) / 1e6)
