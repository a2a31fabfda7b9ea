"""`divseg prepare`, with a model whose features take 10 kB a photo."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from divseg_engine import Segmenter, load_image
from divseg_engine.cli.main import main
from divseg_engine.models import cache, registry
from divseg_engine.project.project import LabelProject
from tests.models.test_cache import change_entries
from tests.models.test_registry import TINY, Wand, install

PHOTOS = Path("photos")


@pytest.fixture
def computed(monkeypatch):
    """The number of each photo that the model has worked on."""
    numbers = []

    class Slow(Wand):
        def prepare(self, photo, files, cancel):
            def compute():
                numbers.append(photo.photo[0, 0, 0])
                return [np.zeros(10_000, np.uint8)]

            return cache.get_or_compute("slow", photo.photo, compute)

    monkeypatch.setattr(registry, "MODELS", [*registry.MODELS, Slow()])
    install()
    (PHOTOS / "more").mkdir(parents=True)
    turned = Image.Exif()
    turned[0x0112] = 6
    for number, name in enumerate(["1", "2", "10", "more/1", "more/2"]):
        Image.new("RGB", (8, 5), (number, 0, 0)).save(PHOTOS / f"{name}.png", exif=turned)
    return numbers


def test_it_goes_past_a_bad_photo_resumes_and_serves_the_segmenter(computed, capsys):
    (PHOTOS / "3.jpg").write_bytes(b"no photo")
    assert main(["prepare", "photos"]) == 2
    said = capsys.readouterr()
    assert "Prepared 5 photos for `wand`, 1 failed" in said.out
    assert "3.jpg" in said.err
    assert "Preparing: 6/6" in said.err
    (PHOTOS / "3.jpg").unlink()
    change_entries("SET value = 'damaged' WHERE rowid = 2")
    assert main(["prepare", "photos"]) == 0
    assert "Prepared 1 photo for `wand`, found 4 ready" in capsys.readouterr().out
    Segmenter(load_image(PHOTOS / "10.png")).prepare()
    assert computed == [0, 1, 2, 3, 4, 1]


def test_a_folder_that_does_not_fit_keeps_the_first_photos_not_done(computed, capsys, monkeypatch):
    monkeypatch.setenv("DIVSEG_CACHE_GB", "0.000035")
    for _ in range(2):
        assert main(["prepare", "photos"]) == 0
        assert "does not fit in the cache, which leaves 2 photos" in capsys.readouterr().out
    assert computed == [0, 1, 2]
    LabelProject.open(PHOTOS).update("1.png", lambda labels: replace(labels, done=True))
    assert main(["prepare", "photos"]) == 0
    assert computed == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("DIVSEG_CACHE_GB", "0", "the feature cache is off"),
        ("DIVSEG_CACHE_GB", "1e-6", "not one photo fits"),
        ("DIVSEG_CACHE", "photos/1.png/features", "features cannot be saved there"),
    ],
)
def test_a_cache_that_keeps_nothing_stops_it(computed, capsys, monkeypatch, variable, value, cause):
    monkeypatch.setenv(variable, value)
    assert main(["prepare", "photos"]) == 2
    assert cause in capsys.readouterr().err
    assert len(computed) <= 1


def test_bad_input_is_named_once(computed, capsys):
    Path("empty").mkdir()
    (TINY.download_folder / "model.safetensors").write_bytes(b"41")
    causes = {
        "photos": "damaged",
        "photos --model deep": "not installed",
        "empty": "holds no photos",
        "nowhere": "no such folder",
    }
    for words, cause in causes.items():
        assert main(["prepare", *words.split()]) == 2
        assert capsys.readouterr().err.count(cause) == 1


def test_the_basic_model_needs_nothing(computed, capsys):
    assert main(["prepare", "photos", "--model", "basic"]) == 0
    assert "needs nothing prepared" in capsys.readouterr().out
