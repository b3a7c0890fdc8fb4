"""Divide readouts by the position of the patient table, since each position shows other anatomy.

Converters write `patient_table_position` in their own unit and with their own sign. So it only tells
readouts apart, and never enters an affine.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.readouts.table import Readouts
from mrrecon.readers.readouts.units import NARROWEST_IN_MICROMETRES, TURN_OFF

# Table positions that differ by less are the same.
SAME_POSITION_MM = 0.1
# Numbers below this may be metres, since a table travels no farther.
LONGEST_TRAVEL_M = 3
MOST_STATIONS = 256
# Each station of a scan repeats at least this share of the lines of the fullest one.
LEAST_SHARED_LINES = 0.25

TablePosition = tuple[float, ...]


@dataclass(frozen=True)
class Station:
    """The readouts at one position of the table."""

    rows: Indices
    position: TablePosition
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def same_position(positions: NDArray[np.float64], other: TablePosition) -> Mask:
    """Tell which of the (n, 3) table positions are the same as another, allowing for their unknown unit."""
    reach = np.maximum(np.abs(positions).max(axis=1), np.abs(other).max())
    scale = np.select([reach > NARROWEST_IN_MICROMETRES, reach < LONGEST_TRAVEL_M], [1e3, 0.2], 1)
    return np.abs(positions - other).max(axis=1) <= SAME_POSITION_MM * scale


def position_text(position: TablePosition) -> str:
    """Write a table position as its three numbers."""
    return f"({', '.join(f'{value:.8g}' for value in position)})"


def find_stations(readouts: Readouts, rows: Indices, divides: bool) -> list[Station]:
    """Divide the rows into stations, in the order of their acquisition.

    They stay together, with a warning, if the table moves within an image or if `divides` is off.
    """
    positions = _positions(readouts, rows)
    stations: list[Station] = []
    remaining = np.arange(len(rows))
    while len(remaining) and len(stations) < MOST_STATIONS:
        position = tuple(positions[remaining[0]].tolist())
        here = same_position(positions[remaining], position)
        stations.append(Station(rows[remaining[here]], position))
        remaining = remaining[~here]
    if len(stations) == 1:
        return stations
    lines = [np.unique(readouts.places(station.rows)) for station in stations]
    fullest = max(lines, key=len)
    is_whole = all(np.isin(own, fullest).sum() >= LEAST_SHARED_LINES * len(fullest) for own in lines)
    if len(remaining) or not is_whole or not divides:
        warning = (
            f"The patient table moves during the scan, from {position_text(stations[0].position)} to "
            f"{position_text(stations[-1].position)}, so the image may mix different anatomy. "
            "Convert each table position to a file of its own."
        )
        return [Station(rows, stations[0].position, warnings=(warning,))]

    def described(station: Station) -> Station:
        guess = (
            f"The scan has {len(stations)} table positions, which become separate stacks. This one is at "
            f"{position_text(station.position)}, and its affine leaves the table's travel out. {TURN_OFF}"
        )
        return Station(station.rows, station.position, (guess,))

    return [described(station) for station in stations]


def rows_at(readouts: Readouts, rows: Indices, station: Station) -> Indices:
    """Choose the calibration rows of a station: those at its position, or else those that state none."""
    positions = _positions(readouts, rows)
    here = same_position(positions, station.position)
    return rows[here if here.any() else ~positions.any(axis=1) | (not any(station.position))]


def _positions(readouts: Readouts, rows: Indices) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        stored = readouts.heads["patient_table_position"][rows].astype(float)
    return np.nan_to_num(stored, posinf=0, neginf=0)
