"""Display settings: bands, levels, brightness and contrast. The models see the result too."""

from dataclasses import dataclass

from divseg_engine.core.errors import InputError

BandChoice = tuple[int | None, ...]


@dataclass(frozen=True)
class Display:
    """How a photo is shown. The default is falsy, and gives the pixels of `load_image`."""

    # Band indices from 0: none for the file's default, one for grey, or three for red, green and
    # blue, where None switches that channel off.
    bands: BandChoice = ()
    # Stretches the photo so that its darkest and lightest few pixels are black and white.
    auto_levels: bool = False
    # Each of these runs from -1 to 1.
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
        """Return whether a photo with this many bands has all the chosen ones."""
        return all(band is None or band < band_count for band in self.bands)


@dataclass(frozen=True)
class DisplayChoices:
    """The bands that can be chosen for one photo, and why it may need adjusting."""

    band_names: tuple[str, ...]
    # The default bands, which are shown while no bands are chosen.
    default_bands: tuple[int, ...]
    # Why the photo may need adjusting, as in "16-bit", "5 bands" or "dark". Empty if it does not.
    reason: str
