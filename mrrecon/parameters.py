"""The settings of the scanner and the sequence that later tools need to know. None concerns the patient."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SequenceParameters:
    """What a scan's header states, in SI units and degrees. None stands for a value that it lacks.

    A reader passes values on as it finds them. The sidecar leaves out those that no scanner can have.
    """

    manufacturer: str | None = None
    field_strength_t: float | None = None
    # TR, the time from one excitation of a slice to the next.
    repetition_time_s: float | None = None
    # The time from one repetition of the whole image to the next, where the file shows that it is not TR.
    volume_interval_s: float | None = None
    # TE for each value of the echo counter, from 0.
    echo_times_s: tuple[float, ...] = ()
    flip_angle_deg: float | None = None
    # TI. Only a sequence with an inversion pulse has one.
    inversion_time_s: float | None = None

    # The last three are for EPI, whose distortion a later tool corrects with them.
    # The axis of the output along which the echo train moves through k-space: "j" for the second axis if a
    # positive off-resonance displaces the image towards higher indices, and "j-" if towards lower ones.
    phase_encoding_direction: str | None = None
    # The time from one line to the next of a single-shot, unaccelerated scan with the same distortion and the
    # output's matrix. With N such lines, the total readout time is N − 1 times as long.
    effective_echo_spacing_s: float | None = None
    total_readout_time_s: float | None = None
