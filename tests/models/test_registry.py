"""A model of the test's own, added as a new one would be: one class, and one line."""

import hashlib
import json

import numpy as np
import pytest
from PIL import Image

from divseg_engine import InputError, Segmenter
from divseg_engine.cli.main import main
from divseg_engine.core.regions import whole
from divseg_engine.imaging.views import View
from divseg_engine.models import registry
from divseg_engine.models.interfaces import Model
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.weights import FILE_NAME, Weights
from tests.measures import iou
from tests.segment.scenes import ACROSS_BALL, BALL, first, photo_of

TOLERANCE = b"40"
TINY = Weights("maker/tiny", "0", hashlib.sha256(TOLERANCE).hexdigest(), len(TOLERANCE))


class Wand(Model):
    """Takes the pixels of the strokes' colour, within a tolerance that its file gives."""

    name = "wand"
    needs = (TINY,)

    def prepare(self, photo, files, cancel):
        return photo.photo.astype(np.float32), float(files[TINY].read_bytes())

    def predict(self, photo, features, prompt, cancel):
        pixels, tolerance = features
        distance = np.abs(pixels - pixels[prompt.strokes.objects.to_array()].mean(0)).max(2)
        view = View(whole(prompt.shape), prompt.shape)
        return Prediction(view, (tolerance - distance) / 4, np.ones_like(distance))


@pytest.fixture
def wand(monkeypatch):
    monkeypatch.setattr(registry, "MODELS", [*registry.MODELS, Wand()])


def install():
    TINY.download_folder.mkdir(parents=True)
    (TINY.download_folder / FILE_NAME).write_bytes(TOLERANCE)


def test_a_new_model_is_refused_until_its_file_is_there_and_is_then_auto(wand):
    assert Segmenter(photo_of(BALL)).model == "basic"
    with pytest.raises(InputError, match="the wand model is not installed"):
        Segmenter(photo_of(BALL), "wand")
    install()
    proposals = Segmenter(photo_of(BALL)).propose(ACROSS_BALL)
    assert proposals.model == "wand"
    assert iou(first(proposals), BALL) > 0.95


def test_the_commands_offer_a_new_model(wand, tmp_path, capsys):
    (tmp_path / FILE_NAME).write_bytes(TOLERANCE)
    assert main(["model", "download", "--from", str(tmp_path)]) == 0
    assert "wand" in capsys.readouterr().out
    Image.fromarray(photo_of(BALL)).save(photo := tmp_path / "ball.png")
    y, x = np.argwhere(ACROSS_BALL == 1)[0]
    options = ["--click", f"{x},{y}", "--model", "wand", "--out", str(tmp_path / "out")]
    assert main(["segment", str(photo), *options]) == 0
    assert json.loads((tmp_path / "out" / "proposals.json").read_bytes())["model"] == "wand"


def test_weights_are_read_once_for_many_photos(wand, monkeypatch):
    install()
    reads, digest = [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *given: reads.append(1) or digest(*given))
    for _ in range(3):
        Segmenter(photo_of(BALL), "wand").prepare()
    assert len(reads) == 1


def test_weights_that_change_after_their_check_are_checked_again(wand):
    install()
    Segmenter(photo_of(BALL), "wand").prepare()
    (other := TINY.download_folder / "other").write_bytes(b"41")
    other.replace(TINY.download_folder / FILE_NAME)
    with pytest.raises(InputError, match="damaged"):
        Segmenter(photo_of(BALL), "wand").prepare()


def test_superpixel_is_the_lightest_model_on_another_graph():
    choice = registry.resolve("superpixel")
    assert (choice.model, choice.on_superpixels) == (registry.lightest().model, True)
