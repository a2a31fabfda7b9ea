"""The tuned numbers for interpreting mask values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MaskValueParameters:
    """The thresholds for background, void, classes and objects. They were chosen by hand."""

    # A value that covers this share of the masks' borders surrounds the objects.
    background_border: float = 0.6
    # If the masks have no known background, a value with this share of the border becomes it.
    fallback_border: float = 0.5
    # If they do have one, such as 0, another value needs this share to replace it.
    overriding_border: float = 0.9
    # A channel is the background if it is the opposite of all others at this share of the pixels.
    background_agreement: float = 0.95
    # 255 is void if a mask also has a value below this. Otherwise it is a grey level.
    small_value: int = 50
    # More unnamed values than this may be objects, not classes.
    max_unnamed_classes: int = 32
    # They are objects if this share of masks use this share of the numbers up to their highest.
    min_consecutive: float = 0.8
    # They are also objects if this share of the values occur in only one mask.
    min_unique: float = 0.9
    # A trimap's uncertain band lies mostly within this many pixels of the object.
    band_width: int = 3
    # Compression or a colour profile moves a flat colour by at most this much in a channel.
    max_colour_shift: int = 8
    # A colour this close to the low end of a colour map is the background of a plot.
    plot_colour_shift: int = 2


PARAMS = MaskValueParameters()
