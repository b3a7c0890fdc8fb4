"""All that is settled about an image before its first slice: the solvers, and how the work is divided."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any

import numpy as np

from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.jobs.workers import available_cores
from mrrecon.methods.shared.method import Method, Solver
from mrrecon.readers.hints import Hints
from mrrecon.recon.calibrated import CalibratedScan
from mrrecon.recon.series import typical_pictures
from mrrecon.recon.slices import load_slice, needs_correction, reconstruct_slice
from mrrecon.recon.windows import OVERLAP, faded_in, series_among, windows_of
from mrrecon.results import Extras, PlacedResult, Result
from mrrecon.scan import Scan, Slice
from mrrecon.writers.bids import bids_keys
from mrrecon.writers.patterns import pack_mask


@dataclass(frozen=True)
class Volume:
    """One echo, repetition or other index of the fourth axis, of one of the inputs."""

    # The number of the input, and the volume's index within that scan.
    input: int
    in_scan: int
    # Its index in the output, where the volumes of the inputs follow one another.
    in_output: int


@dataclass(frozen=True)
class Part:
    """The smallest piece of work: slice `index` of one volume, or of several that are solved together."""

    volumes: Sequence[Volume]
    index: int
    # Of a long series: the window that begins with `volumes`, and then any window that it fades in from.
    windows: tuple[tuple[Volume, ...], ...] = ()


@dataclass(frozen=True)
class Plan:
    """How one image is reconstructed, whether into a file or into memory."""

    method: Method
    inputs: Sequence[CalibratedScan]
    # One for each input, as each has its own noise and so its own weights.
    solvers: Sequence[Solver[Slice]]
    # The selected indices on the image's third axis.
    slices: range
    extras: Extras

    @cached_property
    def parts(self) -> list[Part]:
        """The pieces of work, in the order of their numbers."""
        scans, joined = [each.scan for each in self.inputs], [each.is_joined for each in self.inputs]
        return parts_of(scans, self.slices, self.method, joined)

    @property
    def is_joint(self) -> bool:
        """Tell whether the method's solver for a series takes any of the inputs."""
        return any(calibrated.is_joined for calibrated in self.inputs)

    @cached_property
    def _window_results(self) -> Callable[[tuple[tuple[Volume, ...], int, Event]], list[Result]]:
        """Solves a window of a slice, and keeps its results for the next part, which fades in from them."""
        return computed_once(lambda key: self._solve(*key), available_cores() + 2)

    def solve_part(self, number: int, abandoned: Event) -> list[PlacedResult]:
        """Reconstruct the part of this number, on any thread. It stops early once `abandoned` is set."""
        part = self.parts[number]
        if part.windows:
            # A part's own window comes first, since another thread may be solving the one before.
            own, *before = (self._window_results((window, part.index, abandoned)) for window in part.windows)
            results = (faded_in(before[0], own) if before else own)[: len(part.volumes)]
        else:
            results = self._solve(part.volumes, part.index, abandoned)
        return [
            PlacedResult(volume.in_output, part.index, result)
            for volume, result in zip(part.volumes, results, strict=True)
        ]

    def _solve(self, volumes: Sequence[Volume], index: int, abandoned: Event) -> list[Result]:
        """Reconstruct slice `index` of these volumes together."""
        sources = [(self.inputs[volume.input], volume.in_scan) for volume in volumes]
        # Inputs that are solved together all have the same weights.
        return reconstruct_slice(sources, index, self.solvers[volumes[0].input], self.extras, abandoned)

    def is_uncorrected(self, number: int) -> bool:
        """Tell whether a part gets no automatic correction, so that a version without them gives the same."""
        part = self.parts[number]
        return not any(
            needs_correction(self.inputs[volume.input], volume.in_scan, part.index) for volume in part.volumes
        )

    def record(self, file_names: Sequence[Mapping[str, Any]], hints: Hints) -> dict[str, Any]:
        """Give the keys of the sidecar that are known before the first slice.

        `file_names` has the keys `input` and `given` for each input. The first input's keys stand at the top
        level, so that a sidecar reads the same with one input or several.
        """
        records = [
            {**names, "resolved": self.method.resolved(calibrated.scale, solver), **_description(calibrated)}
            for names, calibrated, solver in zip(file_names, self.inputs, self.solvers, strict=True)
        ]
        together = {volume.input for part in self.parts if len(part.volumes) > 1 for volume in part.volumes}
        for number, entry in enumerate(records):
            entry["series"] = "joint" if number in together else "separate"
        record = records[0] | {"series": "joint" if together else "separate"}
        if len(records) > 1:
            record["fourth_axis"] = [
                {"input": number, **counters}
                for number, calibrated in enumerate(self.inputs)
                for counters in calibrated.scan.volumes
            ]
            record["inputs"] = [
                entry | bids_keys([calibrated.scan])
                for entry, calibrated in zip(records, self.inputs, strict=True)
            ]
        slices = [self.slices.start, self.slices.stop]
        record |= bids_keys([calibrated.scan for calibrated in self.inputs])
        return record | {"dataset": hints.dataset, "options": dict(hints.stated()), "slices": slices}


@np.errstate(all="ignore")
def tune(method: Method, inputs: Sequence[CalibratedScan]) -> Method:
    """Run any search for the strength that the settings ask for, on one slice of the first input."""
    first = inputs[0]
    if first.is_joined:
        joined = inputs if method.series == "joint" else [first]
        return method.tuned_for_series(
            lambda: [data for each in joined for data in typical_pictures(each)], first.uncertainty
        )
    return method.tuned(
        lambda: load_slice(first, *first.calibration.typical_slice).virtual,
        first.uncertainty,
        _contrasts([first]),
    )


def choose_solvers(method: Method, inputs: Sequence[CalibratedScan]) -> list[Solver[Slice]]:
    """Build the method's solver for each input, with the automatic weights for that input's noise."""
    if method.series == "joint" and inputs[0].is_joined:
        return [method.series_solver([calibrated.uncertainty for calibrated in inputs])] * len(inputs)
    return [
        method.series_solver([calibrated.uncertainty])
        if calibrated.is_joined
        else method.kspace_solver(calibrated.uncertainty, _contrasts(inputs))
        for calibrated in inputs
    ]


def parts_of(scans: Sequence[Scan], slices: range, method: Method, joined: Sequence[bool]) -> list[Part]:
    """Divide the work for the selected `slices` of an image into parts, volume by volume.

    The scans that are `joined` are series, which go slice by slice and window by window. Under `series:
    joint` they are all one. A method that joins contrasts solves the echoes and the inputs of a slice
    together, but keeps repetitions, cardiac phases and sets apart. A 3D scan is solved in planes across its
    readout. Each plane crosses every slice of the image, so all are needed.
    """
    groups: dict[object, list[Volume]] = {}
    numbered = [(source, volume) for source, scan in enumerate(scans) for volume in range(len(scan.volumes))]
    for in_output, (source, in_scan) in enumerate(numbered):
        counters = scans[source].volumes[in_scan].items()
        frame = frozenset((name, value) for name, value in counters if name != "contrast" and value)
        group: object = frame if method.joins_contrasts else in_output
        if joined[source]:
            group = ("series", None if method.series == "joint" else source)
        groups.setdefault(group, []).append(Volume(source, in_scan, in_output))
    indices = range(scans[0].slices) if scans[0].geometry.is_3d else slices
    return [
        part
        for volumes in groups.values()
        for index in indices
        for part in (
            _series_parts(scans, volumes, index) if joined[volumes[0].input] else [Part(volumes, index)]
        )
    ]


def _series_parts(scans: Sequence[Scan], volumes: Sequence[Volume], index: int) -> Iterator[Part]:
    """Yield a part for each window of slice `index` of joined volumes. An overlap goes to the later one."""
    counters = [{"input": volume.input, **scans[volume.input].volumes[volume.in_scan]} for volume in volumes]
    for numbers in series_among(counters):
        windows = [
            tuple(volumes[number] for number in numbers[window]) for window in windows_of(len(numbers))
        ]
        if len(windows) == 1:
            yield Part(windows[0], index)
            continue
        for number, window in enumerate(windows):
            own = window if window is windows[-1] else window[:-OVERLAP]
            yield Part(own, index, (window, windows[number - 1]) if number else (window,))


def _contrasts(inputs: Sequence[CalibratedScan]) -> list[Uncertainty]:
    """List the uncertainty of each echo of each input. The echoes of one input have the same."""
    return [
        calibrated.uncertainty
        for calibrated in inputs
        for _ in {counters.get("contrast") for counters in calibrated.scan.volumes}
    ]


def _description(calibrated: CalibratedScan) -> dict[str, Any]:
    """Give the keys of the sidecar that describe one input's noise, volumes, orientation and sampling."""
    scan = calibrated.scan
    return {
        "noise": calibrated.calibration.noise_record(),
        "fourth_axis": [dict(counters) for counters in scan.volumes if counters],
        "orientation": "RAS" if scan.geometry.oriented else "unknown",
        "conjugated": scan.conjugated,
        "guesses": calibrated.guesses,
        "warnings": calibrated.warnings,
        "sampling": pack_mask(calibrated.calibration.pattern),
    }
