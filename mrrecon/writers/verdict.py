"""Gather what was found in each slice into the sidecar's `fit`, `residual`, `guesses` and `warnings`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mrrecon.errors import numbered
from mrrecon.findings import Finding
from mrrecon.results import Result
from mrrecon.scan import Scan
from mrrecon.writers.patterns import pack_picture

UNCHECKED = Finding("An earlier version of mrrecon saved {where}. Those were used as they are, unchecked.")


class Verdict:
    """The findings of one image, whose volumes are those of its scans, one scan after another."""

    def __init__(self, scans: Sequence[Scan]) -> None:
        self._scans = scans
        # For each volume of the image: the number of its scan, and its own number there.
        self._owners = [
            (number, own) for number, scan in enumerate(scans) for own in range(len(scan.volumes))
        ]
        self._fits: dict[tuple[int, int], float | None] = {}
        # By the scan and the finding without its size: the volume, the slice and the size of each case.
        self._cases: dict[tuple[int, Finding], list[tuple[int, int, float]]] = {}
        self._worst: tuple[tuple[bool, float], int, int, Result] | None = None

    def add(self, volume: int, index: int, result: Result) -> None:
        """Take in the result of one slice."""
        number, own = self._owners[volume]
        self._fits[volume, index] = result.fit
        for finding in result.findings if result.checked else (UNCHECKED,):
            self._cases.setdefault((number, replace(finding, size=0)), []).append((own, index, finding.size))
        doubt = (any(finding.is_warning for finding in result.findings), result.fit or 0)
        if result.residual is not None and (self._worst is None or doubt > self._worst[0]):
            self._worst = doubt, volume, index, result

    def sentences(self, warnings: bool, number: int | None = None) -> list[str]:
        """Word the warnings or else the corrections, of one scan or of all."""
        return [
            finding.text.format(
                where=_where(self._scans[own], cases),
                size=max(size for _, _, size in cases),
            )
            for (own, finding), cases in self._cases.items()
            if finding.is_warning == warnings and number in (None, own)
        ]

    def remarks(self) -> list[str]:
        """Word all findings as lines for the terminal."""
        corrections = [f"Guess: {text}" for text in self.sentences(False)]
        return corrections + [f"Warning: {text}" for text in self.sentences(True)]

    def completed(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """Add the verdict to a sidecar that so far holds what was known before the first slice."""

        def with_findings(own: Mapping[str, Any], number: int) -> dict[str, Any]:
            return {
                **own,
                "guesses": [*own["guesses"], *self.sentences(False, number)],
                "warnings": [*own["warnings"], *self.sentences(True, number)],
            }

        whole = with_findings(record, 0)
        if "inputs" in record:
            whole["inputs"] = [with_findings(own, number) for number, own in enumerate(record["inputs"])]
            # A script that looks only at the top level must not miss a doubt about a later input.
            whole["warnings"] += [
                text if own["input"] in text else f"{own['input']}: {text}"
                for own in whole["inputs"][1:]
                for text in own["warnings"]
            ]
        whole["fit"] = [fit and float(f"{fit:.3g}") for _, fit in sorted(self._fits.items())]
        if self._worst is not None:
            _, volume, index, result = self._worst
            assert result.residual is not None
            whole["residual"] = {"volume": volume, "slice": index, **pack_picture(result.residual)}
        return whole


def _where(scan: Scan, cases: Sequence[tuple[int, int, float]]) -> str:
    """Name some slices, as in "slices 3 to 7 in volume 1 of knee.h5"."""
    slices = numbered(scan.slice_noun, {index for _, index, _ in cases})
    volumes = f" in {numbered('volume', {volume for volume, _, _ in cases})}" if len(scan.volumes) > 1 else ""
    return f"{slices}{volumes} of {scan.path.name}"
