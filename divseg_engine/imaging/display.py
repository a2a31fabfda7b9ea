"""How a person has chosen to see a photo. The models see the same, and the file stays as it is."""

from dataclasses import dataclass

from divseg_engine.core.errors import InputError

BandChoice = tuple[int | None, ...]


@dataclass(frozen=True)
class Display:
    """The default, which is falsy, shows a photo as `load_image` gives it."""

    # Counted from 0. Empty for the file's own, one for grey, or red, green and blue (None is off).
    bands: BandChoice = ()
    # Stretches the photo so that its darkest and lightest few pixels are black and white.
    auto_levels: bool = False
    # Each from -1 to 1.
    brightness: float = 0.0
    contrast: float = 0.0

    def __post_init__(self) -> None:
        used = [band for band in self.bands if band is not None]
        if len(self.bands) not in (0, 1, 3) or any(type(b) is not int or b < 0 for b in used):
            raise InputError("choose one band, or one each for red, green and blue")
        if not (-1 <= self.brightness <= 1 and -1 <= self.contrast <= 1):
            raise InputError("brightness and contrast run from -1 to 1")

    def __bool__(self) -> bool:
        return bool(self.bands) or self.changes_tones

    @property
    def changes_tones(self) -> bool:
        return bool(self.auto_levels or self.brightness or self.contrast)

    def fits(self, band_count: int) -> bool:
        """Whether a photo with this many bands has all the chosen ones."""
        return all(band is None or band < band_count for band in self.bands)


@dataclass(frozen=True)
class DisplayChoices:
    """What there is to choose for one photo."""

    band_names: tuple[str, ...]
    # What is shown while no bands are chosen.
    own_bands: tuple[int, ...]
    # Why the photo may need adjusting, as in "16-bit", "5 bands" or "dark". Empty if it does not.
    reason: str
