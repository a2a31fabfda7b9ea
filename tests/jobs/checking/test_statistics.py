import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.jobs.checking.measuring import Measurement
from divseg_engine.jobs.checking.statistics import DatasetStatistics, ObjectSample
from divseg_engine.project.labels.photo_labels import LabelObject
from tests.jobs.checking.shapes import disc

MASK = disc(30, 30)


def statistics_of(objects):
    sample = ObjectSample()
    for each in objects:
        sample.add(each)
    return sample, DatasetStatistics(sample)


@settings(max_examples=10)
@given(st.integers(0, 2**16), st.sampled_from([8, 30, 320]))
def test_a_wrong_class_ranks_first_in_any_order_and_the_sample_is_bounded(seed, per_class):
    random = np.random.default_rng(seed)
    looks = np.repeat(np.arange(3), per_class)
    embeddings = np.eye(16)[looks] + random.normal(0, 0.05, (len(looks), 16))
    embeddings /= np.linalg.norm(embeddings, axis=1, keepdims=True)
    labels = [1, *looks[1:]]
    objects = [
        Measurement(random.bytes(8).hex(), LabelObject(1, int(label), MASK), embedding, 0.1)
        for label, embedding in zip(labels, embeddings, strict=True)
    ]
    sample, statistics = statistics_of(objects)
    rivals, margins = zip(*map(statistics.rival_class, objects), strict=True)
    assert rivals[0] == 0 and margins[0] > 0.3 and max(margins[1:]) < 0
    assert max(map(len, sample.by_class.values())) <= 300
    assert statistics_of(objects[::-1])[1].rival_class(objects[0]) == (0, margins[0])
