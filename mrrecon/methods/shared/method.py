"""What every method provides, and all that the rest of mrrecon knows about one.

A `Method` holds checked settings, of which some may still be `auto`. Given the measured noise, it builds a
`Solver`, in which every weight is a number. The solver then turns the data of each slice into a `Solution`.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import Field, model_validator

from mrrecon.arrays import Image, Offset, Real
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.interruption import abandonment
from mrrecon.methods.shared.values import AUTO, POSITIVE, Positive, Section, among, keys_of
from mrrecon.results import Convergence
from mrrecon.scan import Slice
from mrrecon.solvers.criterion import Operator

# The newest version of the config format.
VERSION = 1

# What a solver takes for one contrast: a `Slice` of k-space, or the real array of an image or a sinogram.
Data = TypeVar("Data")


@dataclass(frozen=True)
class Solution:
    """The image that a solver found for one contrast, in the units of the scaled data."""

    # (rows, cols), or (sets, rows, cols) with several sets of maps. `restore` has (x, y, z), and zero
    # filling (coils, rows, cols).
    image: Image
    convergence: Convergence = field(default_factory=Convergence)
    # (offsets, *grid): the penalty's weights, from 0 at an edge to 1 where the image is flat.
    # None unless they were asked for.
    edges: Real | None = None


@dataclass(frozen=True)
class SolveOptions:
    """What a caller asks of one solve, beside its data."""

    with_edges: bool = False
    # Once this is set, nobody waits for the result, and the solver returns after its current iteration.
    abandoned: Event = field(default_factory=abandonment)


@dataclass(frozen=True)
class Solver(Generic[Data]):
    """A method with all its weights chosen. It may solve several slices at once, on different threads."""

    # Takes the contrasts that are solved together, and returns a solution for each. There is exactly one
    # unless the method has `joins_contrasts`, or this is its `series_solver`.
    solve: Callable[[Sequence[Data], SolveOptions], list[Solution]]
    # The weights that it uses, by config key, and as a config would state them.
    config: Mapping[str, Any] = field(default_factory=dict)
    # The offset between the two pixels of a pair, for each edge map.
    edge_offsets: tuple[Offset, ...] = ()


@dataclass(frozen=True)
class ImageProblem:
    """The model y = Ax + noise of a `restore` task, where x is a real image and y an image or a sinogram."""

    # "denoising", "deblurring", "super-resolution" or "tomography".
    task: str
    operator: Operator
    # Makes a rough x from y, in a new array.
    first_guess: Callable[[Real], Real]
    # The voxel size of x in mm, along each axis that is longer than one voxel.
    spacing: Sequence[float]
    # The number of volumes in the series.
    volumes: int


class Method(Section):
    """The settings of a method, and the solvers that it builds from them.

    Each field is a config key, and None stands for `auto`. The defaults are in configs/.
    """

    # Completes the sentence "The method …", in the error that says why it lacks a key.
    nature: ClassVar[str]
    # Whether it fits an image to the data through coil maps. Otherwise it takes the coils as they are.
    fits_model: ClassVar[bool] = True
    # Whether it solves the echoes and inputs of a slice together, and not one by one.
    joins_contrasts: ClassVar[bool] = False
    # Whether it has a `series_solver`, for all pictures of a series together.
    has_series_solver: ClassVar[bool] = False
    # Whether it has weights for --edges to write.
    has_edge_maps: ClassVar[bool] = False

    version: int = Field(ge=1, le=VERSION, description=f"{VERSION}; a later one needs a newer mrrecon")
    # The method's name.
    method: str
    # The data are divided by this before solving, and the image is multiplied by it afterwards.
    scale: Positive | None = Field(default=None, description=POSITIVE)
    # Whether the pictures on the fourth axis are solved together.
    series: Annotated[str, among("joint", "separate")] | None = Field(
        default=None, description="joint, separate or auto"
    )

    @abstractmethod
    def kspace_solver(self, uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]) -> Solver[Slice]:
        """Choose the automatic weights for one scan, and return the solver for its slices.

        `uncertainty` is that scan's. `contrasts` has that of every echo of every input, for a method that
        joins them.
        """

    @abstractmethod
    def image_solver(self, problem: ImageProblem, uncertainty: Uncertainty) -> Solver[Real]:
        """Choose the automatic weights for a `restore` task, and return the solver for its data."""

    @property
    def may_join_series(self) -> bool:
        """Tell whether these settings let the `series_solver` take a series."""
        return False

    def series_solver(self, inputs: Sequence[Uncertainty]) -> Solver[Slice]:
        """Return the solver for the pictures of a series, given the uncertainty of each input among them."""
        raise NotImplementedError

    def tuned_for_series(self, pictures: Callable[[], Sequence[Slice]], uncertainty: Uncertainty) -> Self:
        """Do as `tuned` does, for the `series_solver`. `pictures` reads and calibrates a few of one slice."""
        return self

    def require_kspace_settings(self) -> None:
        """Raise a `ConfigError` if a setting cannot apply to k-space."""

    def require_image_settings(self, task: str) -> None:
        """Raise a `ConfigError` if the method, as it is set, cannot do the `restore` task of this name."""

    @property
    def revision(self) -> int:
        """The number of the algorithm behind these settings. It rises when a release changes their images."""
        return 1

    def at_revision(self, revision: int | None) -> Self:
        """Give the settings that go on with a run which was begun at this revision, or None for a new run."""
        return self

    def tuned(
        self, typical_slice: Callable[[], Slice], uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]
    ) -> Self:
        """Return the settings after any search that they ask for, which runs on one slice of the scan.

        `typical_slice` reads and calibrates that slice. The other arguments are those of `kspace_solver`.
        """
        return self

    def as_config(self) -> dict[str, Any]:
        """Give the settings as plain values by config key, which read back as the same settings."""
        config = self.model_dump(mode="json", by_alias=True, exclude_none=True)
        return {key: config.get(key, AUTO) for key in keys_of(type(self))}

    def resolved(self, scale: float, solver: Solver[Any]) -> dict[str, Any]:
        """List what each `auto` became, for the sidecar: the values in use that the config does not state."""
        stated = self.as_config()
        return {
            key: value
            for key, value in {"scale": scale, **solver.config}.items()
            if (list(value) if isinstance(value, tuple) else value) != stated[key]
        }

    @model_validator(mode="after")
    def _require_supported_series(self) -> Self:
        """Raise a `ValueError` if the method cannot solve a series in the way that `series` asks."""
        if self.series == "joint" and not (self.has_series_solver or self.joins_contrasts):
            raise ValueError(
                f"`series` is joint, but {self.method} solves each picture alone. "
                "Set it to auto, or choose the method nls."
            )
        if self.series == "separate" and self.joins_contrasts:
            raise ValueError(
                f"`series` is separate, but {self.method} always solves contrasts together. "
                "Set it to auto, or choose the method nls."
            )
        return self
