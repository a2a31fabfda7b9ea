import numpy as np

from divseg_engine.fewshot.mlp import train_mlps


def test_it_learns_what_no_line_separates_whatever_the_units():
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((3000, 2)).astype(np.float32)
    inputs = np.column_stack([plain * (500, 0.05) + (2000, -1), np.full(3000, 7)]).astype("f")
    targets = np.column_stack([plain.prod(1) > 0, plain[:, 0] > 0]).astype(np.float32)
    (network,) = train_mlps(inputs, targets, [np.arange(2000)], np.ones(3))
    # The third input never varied, so its new value must not count.
    unseen = inputs[2000:] + np.float32([0, 0, 100])
    assert ((network(unseen) > 0) == targets[2000:]).mean() > 0.95


def test_each_network_sees_its_own_rows_alone():
    inputs = np.tile(np.float32([[-1], [1]]), (100, 1))
    targets = np.repeat((inputs > 0) ^ (np.arange(200) >= 100)[:, None], 2, 1).astype(np.float32)
    first, second = train_mlps(inputs, targets, [np.arange(100), np.arange(100, 200)], np.ones(1))
    assert first(inputs[1:2]).min() > 2 and second(inputs[1:2]).max() < -2
