"""The dimensions of a survey. From them, each stage's module tells how much it allocates."""

from dataclasses import dataclass

from gaborcl._survey.fields import SPECTRA


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """`radius` is the widest patch's, in radians, and `pixels` those of all patches together.

    A map takes so many `transforms` in a patch. That touches `rings` pairs of the map's rings, with
    `ring_pixels` pixels on them, and orders m below `orders`. About its own centre it has
    `own_rings` and `own_orders`. Patches fall into `groups` of equal windows. `templates` counts
    the dipoles too. One map has so many real `coefficients` at the inputs. Each spectrum has so
    many `bins`, and the channels so many measured `pairs`. Foregrounds and correlated noise are
    `further_fields` to draw. The three sizes of tables are those of `plan_basis`, in bytes. The
    channels have so many different `filters`.
    """

    lmax: int
    stokes: str
    channels: int
    pairs: int
    inputs: int
    bins: int
    patches: int
    groups: int
    radius: float
    pixels: int
    patch_pixels: int
    transforms: int
    rings: int
    ring_pixels: int
    orders: int
    own_rings: float
    own_orders: int
    templates: int
    coefficients: int
    further_fields: int
    polar: bool
    masked: bool
    footprint: bool
    symmetric: bool
    on_disc: bool
    tables: float
    factors: float
    sky_tables: float
    filters: int = 0
    steps: int = 0

    @property
    def parameters(self) -> int:
        """The number of Stokes parameters."""
        return len(self.stokes)

    @property
    def spectra(self) -> int:
        return len(SPECTRA[self.stokes])

    @property
    def values(self) -> int:
        """In one realisation of all the channels."""
        return self.channels * self.parameters * self.pixels

    @property
    def data(self) -> int:
        """The pseudo-C_ℓ of one channel."""
        return self.patches * self.spectra * self.inputs

    @property
    def bands(self) -> int:
        """Of all the spectra, with those outside the bins."""
        return self.spectra * (self.bins + 4)

    @property
    def pair_bands(self) -> int:
        return self.pairs * self.bins

    @property
    def view_bytes(self) -> float:
        """A patch's angles, weights and templates, and a transform's buffers."""
        return self.parameters * (
            65 * self.patch_pixels + 32 * self.rings * self.orders + self.ring_pixels
        )

    @property
    def block_bytes(self) -> float:
        """A covariance of the inputs within each spectrum of each patch."""
        return 8 * self.data * self.inputs

    def by_stokes(self, temperature: float, polarised: float) -> float:
        """The first for I, the second for QU, and their sum for IQU."""
        return temperature * ("I" in self.stokes) + polarised * ("Q" in self.stokes)
