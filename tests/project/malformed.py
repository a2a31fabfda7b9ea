"""Seeded ways to damage a good file."""

import copy

from hypothesis import strategies as st

ODD_VALUES = st.sampled_from(
    [
        *(None, True, -1, 0, 1, 2.5, 10**9, 10**30, -1e308, float("nan"), float("inf")),
        *("", "x", "1", "../../x", "\0", "\ud800", "/", "a" * 300),
        *([], [[]], [0], [1, 2, 3], [[1, 2], [3]], [[1e300, 0], [0, 0], [0, -1e300]], ["a"] * 6),
        *({}, {"size": [], "counts": 5}, {"size": [24, 32], "counts": "o" * 30}),
    ]
)


@st.composite
def damaged_bytes(draw, data):
    """`data` with a few bytes changed, mostly in its header, and perhaps cut off."""
    damaged = bytearray(data)
    places = st.integers(0, min(len(data), 200) - 1) | st.integers(0, len(data) - 1)
    for place, value in draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=4)):
        damaged[place] = value
    return bytes(damaged[: draw(st.just(len(data)) | st.integers(0, len(data)))])


@st.composite
def damaged_tree(draw, tree):
    """Parsed JSON or YAML with a few values replaced or removed."""
    root = [copy.deepcopy(tree)]
    for _ in range(draw(st.integers(1, 3))):
        parent, key = draw(st.sampled_from(list(_places(root))))
        if isinstance(parent, dict) and draw(st.integers(0, 3)) == 0:
            del parent[key]
        else:
            parent[key] = copy.deepcopy(draw(ODD_VALUES))
    return root[0]


def _places(node):
    keys = list(node) if isinstance(node, dict) else range(min(len(node), 3))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])
