"""What sorting tells the user: its guesses and warnings, worded in the terms of the file's own format."""

from dataclasses import dataclass, field

HEADER_CORRECTION_OFF = "--no-correct header turns this off."


@dataclass
class Notes:
    """The sentences that gather while readouts are sorted, in the order in which the user will see them."""

    # What was assumed or corrected.
    guesses: list[str] = field(default_factory=list)
    # Reasons to doubt the image.
    warnings: list[str] = field(default_factory=list)

    def extend(self, other: "Notes") -> None:
        """Append the guesses and the warnings of `other`."""
        self.guesses += other.guesses
        self.warnings += other.warnings


@dataclass(frozen=True)
class Vocabulary:
    """What a file format calls the things that a message may ask the user to check.

    A reader gives the names that its users would search their header for. The defaults suit any format.
    """

    # Completes "scan.dat is …".
    format: str = "raw data"
    # Columns of the table of readouts.
    line: str = "`line`"
    partition: str = "`partition`"
    centre_sample: str = "`centre_sample`"
    # Parts of the protocol.
    encoded_space: str = "encoded matrix"
    recon_space: str = "image matrix"
    limits: str = "counter limits"
    calibration_mode: str = "the calibration mode"
    # The verb for making such a file, and the program that does it.
    export: str = "export"
    exporter: str = "the program that wrote the file"
    # The remedy for a measurement that holds only noise or adjustments.
    choose_measurement: str = "Give the measurement that holds the scan."

    @property
    def export_again(self) -> str:
        """The remedy for a file that contradicts itself, as a sentence."""
        return f"{self.export.capitalize()} the scan again."
