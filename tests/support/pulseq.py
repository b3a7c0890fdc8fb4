"""Write Pulseq sequences with pypulseq, and scan an analytic object along pypulseq's own trajectory."""

import warnings
from itertools import product

import ismrmrd
import numpy as np
import pypulseq as pp

from benchmarks.siemens_files import Block, Twix, write_dat

N, FOV, THICKNESS = 24, 0.24, 0.005
SYSTEM = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=400, slew_unit="T/m/s")
LINES = range(-N // 2, N // 2)
# Gaussians that no mirroring or turning maps onto each other: centres in metres, and heights.
CENTRES = np.array([[0.05, 0.02, 0.012], [-0.04, 0.05, -0.02], [0.0, -0.055, 0.03], [-0.01, 0.0, 0.0]])
HEIGHTS, WIDTH = np.array([1.0, 0.7, 0.5, 0.3]), 0.016
# The sequence's x, y and z in LPS, as rows, and its origin in millimetres.
DIRECTIONS = np.array([[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]])
POSITION = np.array([12.0, -7, 30])
HEADER = """<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding><encodedSpace>
<matrixSize><x>64</x><y>64</y><z>1</z></matrixSize></encodedSpace></encoding>
<sequenceParameters><TR>999</TR><TE>99</TE></sequenceParameters></ismrmrdHeader>"""


def density(points):
    """Give the object at (..., 3) points, in metres along the sequence's axes."""
    return np.exp(-((points[..., None, :] - CENTRES) ** 2).sum(-1) / (2 * WIDTH**2)) @ HEIGHTS


def signal(k, depth, coils):
    """Give the (coils, samples) at k (samples, 3), of the plane z = `depth`, or of everything for None.

    The coils are cos and sin of a ramp along y, so their root sum of squares is 1.
    """

    def transform(k):
        heights = HEIGHTS
        if depth is not None:
            k, heights = k * [1, 1, 0], HEIGHTS * np.exp(-((depth - CENTRES[:, 2]) ** 2) / (2 * WIDTH**2))
        return np.exp(-2 * (np.pi * WIDTH) ** 2 * (k**2).sum(1)) * (
            np.exp(-2j * np.pi * k @ CENTRES.T) @ heights
        )

    up, down = (transform(k + np.array([0, sign * 0.5 / FOV, 0])) for sign in (1, -1))
    return transform(k)[None] if coils == 1 else np.array([up + down, (up - down) * 1j]) / 2


class Sequence:
    """A sequence under construction, which notes the plane and the strength of each ADC's signal."""

    def __init__(self, fov=(FOV, FOV, THICKNESS)):
        self.seq, self.adcs, self.depth = pp.Sequence(SYSTEM), [], None
        if fov:
            self.seq.set_definition("FOV", list(fov))

    def excite(self, depth=0.0, flip=20, thickness=THICKNESS, is_slab=False):
        """Excite a slice and rephase it, or with no `depth` excite everything."""
        self.depth = None if is_slab else depth
        if depth is None:
            return self.pulse(flip, "excitation")
        rf, select, rephase = pp.make_sinc_pulse(
            np.radians(flip),
            duration=6e-4,
            slice_thickness=thickness,
            system=SYSTEM,
            return_gz=True,
            use="excitation",
        )
        rf.freq_offset = select.amplitude * depth
        self.seq.add_block(rf, select)
        return self.seq.add_block(rephase)

    def pulse(self, flip, use):
        self.seq.add_block(pp.make_block_pulse(np.radians(flip), duration=2e-4, system=SYSTEM, use=use))

    def move(self, steps, duration=1e-3):
        """Move through k-space by (x, y, z) steps of 1 / FOV."""
        lobes = [
            pp.make_trapezoid(axis, area=step / FOV, duration=duration, system=SYSTEM)
            for axis, step in zip("xyz", steps, strict=True)
            if abs(step) > 1e-9
        ]
        self.seq.add_block(*lobes, pp.make_delay(duration))

    def label(self, **values):
        self.seq.add_block(*(pp.make_label(name, "SET", value) for name, value in values.items()))

    def acquire(self, adc, *gradients, strength=1.0):
        self.seq.add_block(adc, *gradients)
        self.adcs.append((adc.num_samples, adc.dwell, self.depth, strength))

    def read(self, direction=(1, 0, 0), steps=N, samples=N, strength=1.0, on_ramps=False):
        """Read along a direction. The flat top covers `steps`, and each ramp a tenth of that."""
        lobes = [
            pp.make_trapezoid(
                axis, amplitude=part * steps / FOV / 1.2e-3, flat_time=1.2e-3, rise_time=2.4e-4, system=SYSTEM
            )
            for axis, part in zip("xyz", direction, strict=True)
            if abs(part) > 1e-9
        ]
        duration, delay = (1.68e-3, 0) if on_ramps else (1.2e-3, 2.4e-4)
        self.acquire(pp.make_adc(samples, duration=duration, delay=delay), *lobes, strength=strength)

    def line(self, line, partition=0, depth=0.0, echoes=1, **reading):
        """Acquire one line of a gradient echo, with bipolar echoes that each halve."""
        self.excite(depth)
        self.move((-0.6 * N, line, partition))
        for echo in range(echoes):
            self.read(((-1) ** echo, 0, 0), **{"strength": 0.5**echo} | reading)

    def write(self, name="scan.seq", **options):
        with warnings.catch_warnings(action="ignore"):
            return self.seq.write(name, **options)

    def readouts(self, coils=1, segments=1):
        """List the (coils, samples) and the dwell time of each readout, with a little noise."""
        with warnings.catch_warnings(action="ignore"):
            k, rng, found = self.seq.calculate_kspace()[0].T, np.random.default_rng(1), []
        ends = np.cumsum([adc[0] for adc in self.adcs])
        for (_, dwell, depth, strength), path in zip(self.adcs, np.split(k, ends[:-1]), strict=True):
            data = strength * signal(path, depth, coils)
            data = data + 1e-4 * rng.normal(size=(*data.shape, 2)) @ [1, 1j]
            found += [(part.astype(np.complex64), dwell) for part in np.split(data, segments, axis=1)]
        return found

    def save(self, name="scan", readouts=None, oriented=True, **scanning):
        """Write NAME.seq, and its scan as NAME.h5, with no counters and a header that means nothing."""
        self.write(f"{name}.seq")
        with ismrmrd.Dataset(f"{name}.h5", mode="w") as file:
            file.write_xml_header(HEADER)
            for data, dwell in readouts or self.readouts(**scanning):
                one = ismrmrd.Acquisition.from_array(data, sample_time_us=1e6 * dwell)
                if oriented:
                    one.position[:], one.read_dir[:], one.phase_dir[:], one.slice_dir[:] = (
                        POSITION,
                        *DIRECTIONS,
                    )
                file.append_acquisition(one)

    def save_dat(self, flags=(), **scanning):
        """Write scan.seq, and scan.dat as the Siemens interpreter does for a sequence without labels."""
        blocks = [
            Block(data.conj(), set(flags), counters={"Lin": number})
            for number, (data, _) in enumerate(self.readouts(**scanning))
        ]
        settings = {"tSequenceFileName": "%CustomerSeq%\\pulseq"}
        settings |= {
            f"sSliceArray.asSlice[0].{name}": 300 for name in ("dReadoutFOV", "dPhaseFOV", "dThickness")
        }
        write_dat("scan.dat", [Twix("pulseq", settings, {"tSequenceVariant": self.write()}, blocks)], "VE")


def gradient_echo(lines=LINES, depths=(0.0,), **options):
    """Make a 2D gradient echo, whose slices take turns."""
    sequence = Sequence()
    for line, depth in product(lines, depths):
        sequence.line(line, depth=depth, **options)
    return sequence


def error_in_patient(output, volume=0, directions=DIRECTIONS):
    """Compare an image with the object where its affine puts each voxel, after one intensity fit."""
    assert output.header["sform_code"] > 0
    image = output.image.reshape(*output.image.shape[:3], -1)[..., volume]
    voxels = np.moveaxis(np.indices(image.shape), 0, -1)
    lps = (voxels @ output.affine[:3, :3].T + output.affine[:3, 3]) * [-1, -1, 1]
    return misfit(image, density((lps - POSITION) @ directions.T / 1000))


def error_in_sequence(output):
    """Compare an image with the object, taking its axes for the sequence's x, y and z about its middle."""
    voxels = np.moveaxis(np.indices(output.image.shape), 0, -1) - np.array(output.image.shape) // 2
    return misfit(output.image, density(voxels * output.header.get_zooms()[:3] / 1000))


def misfit(image, truth):
    return np.linalg.norm(image * (image * truth).sum() / (image**2).sum() - truth) / np.linalg.norm(truth)
