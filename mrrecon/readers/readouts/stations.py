"""Divide readouts into stations: positions of the patient table, each of which shows other anatomy.

Files give the table's position in their own unit and with their own sign. So it only tells readouts apart,
and never enters an affine.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.readouts.messages import HEADER_CORRECTION_OFF, Notes
from mrrecon.readers.readouts.table import Readouts
from mrrecon.readers.readouts.units import NARROWEST_IN_MICROMETRES

# Table positions that differ by no more than this are the same. It is far below the thickness of a slice.
SAME_POSITION_MM = 0.1
# Numbers below this may be metres, since a table travels no farther.
LONGEST_TRAVEL_M = 3
# More positions than this mean a table that moves continuously. The limit also bounds the search.
MOST_STATIONS = 256
# Each station of a scan repeats at least this share of the lines of the fullest one. If not, the table has
# moved within an image.
LEAST_SHARED_LINES = 0.25

# (x, y, z), in the file's own unit.
TablePosition = tuple[float, ...]


@dataclass(frozen=True)
class Station:
    """The readouts at one position of the table."""

    rows: Indices
    position: TablePosition
    notes: Notes = field(default_factory=Notes)


def same_position(positions: NDArray[np.float64], other: TablePosition) -> Mask:
    """Tell which of the (n, 3) table positions are the same as another, allowing for their unknown unit.

    The tolerance is `SAME_POSITION_MM`, and 1000 times that for numbers that can only be micrometres. For
    numbers that may be metres or millimetres it is a fifth of it, which is 20 mm or 0.02 mm.
    """
    largest = np.maximum(np.abs(positions).max(axis=1), np.abs(other).max())
    scale = np.select([largest > NARROWEST_IN_MICROMETRES, largest < LONGEST_TRAVEL_M], [1e3, 0.2], 1)
    return np.abs(positions - other).max(axis=1) <= SAME_POSITION_MM * scale


def position_text(position: TablePosition) -> str:
    """Write a table position as its three numbers."""
    return f"({', '.join(f'{value:.8g}' for value in position)})"


def find_stations(readouts: Readouts, rows: Indices, divides: bool) -> list[Station]:
    """Divide the rows into stations, in the order of their acquisition.

    They stay together, with a warning, if the table moves within an image or if `divides` is off.
    """
    positions = _table_positions(readouts, rows)
    stations: list[Station] = []
    remaining = np.arange(len(rows))
    while len(remaining) and len(stations) < MOST_STATIONS:
        position = tuple(positions[remaining[0]].tolist())
        here = same_position(positions[remaining], position)
        stations.append(Station(rows[remaining[here]], position))
        remaining = remaining[~here]
    if len(stations) == 1:
        return stations
    patterns = [np.unique(readouts.phase_encode_keys(station.rows)) for station in stations]
    fullest = max(patterns, key=len)
    are_whole = all(np.isin(lines, fullest).sum() >= LEAST_SHARED_LINES * len(fullest) for lines in patterns)
    if len(remaining) or not are_whole or not divides:
        warning = (
            f"The patient table moves during the scan, from {position_text(stations[0].position)} to "
            f"{position_text(stations[-1].position)}, so the image may mix different anatomy. "
            f"{readouts.vocabulary.export.capitalize()} each table position to a file of its own."
        )
        return [Station(rows, stations[0].position, Notes(warnings=[warning]))]

    def with_guess(station: Station) -> Station:
        guess = (
            f"The scan has {len(stations)} table positions, which become separate stacks. This one is at "
            f"{position_text(station.position)}, and its affine leaves the table's travel out. "
            f"{HEADER_CORRECTION_OFF}"
        )
        return replace(station, notes=Notes([guess]))

    return [with_guess(station) for station in stations]


def rows_at(readouts: Readouts, rows: Indices, station: Station) -> Indices:
    """Choose which of the calibration `rows` serve a station: those at its table position.

    If there are none, a position of zero counts as unstated. Rows that state none then serve, and all rows
    serve a station that states none.
    """
    positions = _table_positions(readouts, rows)
    here = same_position(positions, station.position)
    return rows[here if here.any() else ~positions.any(axis=1) | (not any(station.position))]


def _table_positions(readouts: Readouts, rows: Indices) -> NDArray[np.float64]:
    """Give the (rows, 3) positions of the patient table, with zero in place of NaN and Inf."""
    with np.errstate(all="ignore"):
        positions = readouts.table.table_position[rows].astype(float)
    return np.nan_to_num(positions, posinf=0, neginf=0)
