import numpy as np
from PIL import Image

from divseg_engine.imaging.masks.mask import Mask
from evaluation.draft_episodes import instance_photos
from evaluation.everyday import DraftCounts


def test_a_small_false_draft_counts_in_a_set_with_instance_maps(tmp_path):
    cell, speck = (Mask.from_box(box, (40, 40)) for box in ((0, 0, 9, 9), (20, 20, 25, 25)))
    for kind in "images", "instances":
        folder = tmp_path / "domains" / "nuclei" / kind
        folder.mkdir(parents=True)
        Image.fromarray(cell.to_array().astype(np.uint8)).save(folder / "a.png")
    (photo,) = instance_photos(tmp_path, "nuclei")
    assert photo.score([cell, speck]) == DraftCounts(hits=1, drafts=2, objects=1)
