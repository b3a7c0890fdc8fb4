"""Gather what was found in each slice into the sidecar's `fit`, `residual`, `guesses` and `warnings`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mrrecon.errors import numbered
from mrrecon.findings import Finding
from mrrecon.results import PlacedResult, Result
from mrrecon.scan import Scan
from mrrecon.writers.patterns import pack_picture

UNCHECKED = Finding("An earlier version of mrrecon saved {where}. Those were used as they are, unchecked.")


@dataclass(frozen=True)
class Occurrence:
    """One slice that has a finding: its volume and index within its scan, and the finding's size there."""

    volume: int
    index: int
    size: float


class Verdict:
    """The findings of one image, whose volumes are those of its scans, one scan after another."""

    def __init__(self, scans: Sequence[Scan]) -> None:
        self._scans = scans
        # For each volume of the image: the number of its scan, and its index within that scan.
        self._origins = [
            (number, volume) for number, scan in enumerate(scans) for volume in range(len(scan.volumes))
        ]
        # By the volume of the image and the slice.
        self._fits: dict[tuple[int, int], float | None] = {}
        # By the number of the scan and the finding without its size.
        self._occurrences: dict[tuple[int, Finding], list[Occurrence]] = {}
        # The slice whose residual the sidecar shows.
        self._worst: PlacedResult | None = None

    def add(self, placed: PlacedResult) -> None:
        """Take in the fit and the findings of one slice."""
        volume, index, result = placed
        scan_number, scan_volume = self._origins[volume]
        self._fits[volume, index] = result.fit
        for finding in result.findings if result.checked else (UNCHECKED,):
            occurrences = self._occurrences.setdefault((scan_number, replace(finding, size=0)), [])
            occurrences.append(Occurrence(scan_volume, index, finding.size))
        if result.residual is not None and (
            self._worst is None or _doubt(result) > _doubt(self._worst.result)
        ):
            self._worst = placed

    def remarks(self) -> list[str]:
        """Word all findings as lines for the terminal."""
        corrections = [f"Guess: {text}" for text in self._sentences(warnings=False)]
        return corrections + [f"Warning: {text}" for text in self._sentences(warnings=True)]

    def completed(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Add the verdict to a sidecar that so far holds what was known before the first slice."""

        def with_findings(entry: Mapping[str, Any], scan_number: int) -> dict[str, Any]:
            return {
                **entry,
                "guesses": [*entry["guesses"], *self._sentences(warnings=False, only_scan=scan_number)],
                "warnings": [*entry["warnings"], *self._sentences(warnings=True, only_scan=scan_number)],
            }

        whole = with_findings(record, 0)
        if "inputs" in record:
            whole["inputs"] = [with_findings(entry, number) for number, entry in enumerate(record["inputs"])]
            # A script that looks only at the top level must not miss a doubt about a later input.
            whole["warnings"] += [
                text if entry["input"] in text else f"{entry['input']}: {text}"
                for entry in whole["inputs"][1:]
                for text in entry["warnings"]
            ]
        whole["fit"] = [fit and float(f"{fit:.3g}") for _, fit in sorted(self._fits.items())]
        if self._worst is not None:
            volume, index, result = self._worst
            assert result.residual is not None
            whole["residual"] = {"volume": volume, "slice": index, **pack_picture(result.residual)}
        return whole

    def _sentences(self, warnings: bool, only_scan: int | None = None) -> list[str]:
        """Word the warnings, or else the corrections, of one scan or of all.

        Each finding gives one sentence, which names all its slices and the largest of its sizes.
        """
        return [
            finding.text.format(
                where=_where(self._scans[scan_number], occurrences),
                size=max(occurrence.size for occurrence in occurrences),
            )
            for (scan_number, finding), occurrences in self._occurrences.items()
            if finding.is_warning == warnings and only_scan in (None, scan_number)
        ]


def _doubt(result: Result) -> tuple[bool, float]:
    """Rank a slice by how doubtful it is: first by whether it has a warning, and then by its misfit."""
    return any(finding.is_warning for finding in result.findings), result.fit or 0


def _where(scan: Scan, occurrences: Sequence[Occurrence]) -> str:
    """Name some slices, as in "slices 3 to 7 in volume 1 of knee.h5"."""
    slices = numbered(scan.slice_noun, {occurrence.index for occurrence in occurrences})
    volumes = numbered("volume", {occurrence.volume for occurrence in occurrences})
    return (
        f"{slices} in {volumes} of {scan.path.name}"
        if len(scan.volumes) > 1
        else f"{slices} of {scan.path.name}"
    )
