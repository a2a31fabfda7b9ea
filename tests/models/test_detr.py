"""The detector. These skip until `divseg model download detector` has been run."""

import shutil

import numpy as np
import pytest

from divseg_engine import Project, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.masks.overlap import box_iou
from divseg_engine.models import registry
from divseg_engine.models.detr.detector import network_input
from divseg_engine.models.detr.weights import DETR
from divseg_engine.models.weights import FILE_NAME
from tests.cli.scenes import main

# Looked for before the tests move the user's folders.
FOLDER = DETR.find()
pytestmark = pytest.mark.skipif(FOLDER is None, reason="the detector is not downloaded")


def test_the_cup_and_the_spoon_of_a_photo_are_drafted_by_name(tmp_path):
    shutil.copy(asset_path("samples", "coffee.png"), tmp_path)
    assert main(["model", "download", "detector", "--from", str(FOLDER)]) == 0
    assert main(["suggest", str(tmp_path), "--class", "Cups", "spoon", "--class", "dog"]) == 0
    project = Project.open(tmp_path)
    assert project.classes() == ["Cups", "spoon", "dog"]
    cup, spoon = project.objects("coffee.png", drafts=True)
    assert (cup.class_name, spoon.class_name) == ("Cups", "spoon")
    # These are the boxes of `transformers`.
    assert box_iou(cup.box, (172, 18, 411, 287)) > 0.8
    assert box_iou(spoon.box, (325, 65, 426, 328)) > 0.5


@pytest.mark.filterwarnings("ignore")
def test_our_outputs_are_those_of_transformers():
    torch = pytest.importorskip("torch")
    pytest.importorskip("timm")
    from training.detr.reference import reference_model

    DETR.use_folder(FOLDER)
    pixels = network_input(load_image(asset_path("samples", "chelsea.png"))[:101])
    with torch.inference_mode():
        theirs = reference_model(FOLDER / FILE_NAME)(torch.from_numpy(pixels))
    probabilities, boxes = registry.detector().run(pixels)
    np.testing.assert_allclose(probabilities, theirs.logits[0].softmax(-1), atol=1e-3)
    np.testing.assert_allclose(boxes, theirs.pred_boxes[0], atol=1e-3)
