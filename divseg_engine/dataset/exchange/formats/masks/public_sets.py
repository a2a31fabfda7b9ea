"""The class lists of public sets that ship without one."""

from divseg_engine.dataset.exchange.formats.masks.legend import ClassList
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass


def _listed(title: str, names: str) -> ClassList:
    entries = (ListedClass(name.strip(), n) for n, name in enumerate(names.split(",")))
    return ClassList(tuple(entries), title)


PASCAL = _listed(
    "Pascal VOC",
    """background, aeroplane, bicycle, bird, boat, bottle, bus, car, cat, chair, cow, diningtable,
    dog, horse, motorbike, person, pottedplant, sheep, sofa, train, tvmonitor""",
)
# Its first values are for parts of the picture that show no scene.
CITYSCAPES = _listed(
    "Cityscapes",
    """unlabeled, void, void, void, static, dynamic, ground, road, sidewalk, parking, rail track,
    building, wall, fence, guard rail, bridge, tunnel, pole, polegroup, traffic light,
    traffic sign, vegetation, terrain, sky, person, rider, car, truck, bus, caravan, trailer,
    train, motorcycle, bicycle""",
)
