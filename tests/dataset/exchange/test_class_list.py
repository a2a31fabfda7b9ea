import pytest

from divseg_engine import InputError
from divseg_engine.dataset.exchange.class_list import ListedClass, read_class_list


def listed(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return read_class_list(folder / name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "\ufeff no \r\n\r\ntraffic light\r\n"),
        ("a.txt", "__ignore__\n_background_\nno\ntraffic light"),
        ("a.names", "0 no\n1 traffic light"),
        ("a.csv", 'id;name\n3;no\n9;"traffic light"\n;\n'),
        ("a.csv", 'My classes,,\nName,ID,notes\n"no",1.0,x\ntraffic light,2'),
        ("a.tsv", "0\tno\n1\ttraffic light\t"),
        ("labelmap.txt", "# label:color_rgb:parts:actions\nno:1,2,3::\ntraffic light:::"),
        ("a.yaml", "names: [no, traffic light]"),
        ("a.yml", "names:\n  0: no\n  1: traffic light"),
        ("a.json", '["no", "traffic light"]'),
        ("a.json", '{"no": 1, "traffic light": 2}'),
        ("a.json", '{"categories": [{"id": 1, "name": "no"}, {"id": 5, "name": "traffic light"}]}'),
    ],
)
def test_every_form_gives_the_same_names(tmp_path, name, text):
    assert [item.name for item in listed(tmp_path, name, text)] == ["no", "traffic light"]


@pytest.mark.parametrize(
    "names", [["1 euro", "2 euro"], ["a: b", "1", "#2", "<b>x</b>"], ["1 cent"]]
)
def test_names_that_look_like_something_else_stay_text(tmp_path, names):
    assert listed(tmp_path, "a.txt", "\n".join(names)) == [ListedClass(name) for name in names]


def test_numbers_and_colours_are_kept(tmp_path):
    text = '[{"id": 7, "name": "a", "color": "#FF0000"}]'
    assert listed(tmp_path, "a.json", text) == [ListedClass("a", 7, "#ff0000")]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "\n", "lists no classes"),
        ("a.txt", "1: a\n1: b", "a number of its own"),
        ("a.txt", "a:1,2,3::\nb", "'b' is not of the form"),
        ("a.txt", "a:1;2;3::", "is not of the form"),
        ("a.csv", "a,b,c", "needs a header"),
        ("a.yaml", "train: images", "no list of class 'names'"),
        ("a.yaml", "names: [a", "not valid YAML"),
    ],
)
def test_a_bad_list_is_explained(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        listed(tmp_path, name, text)
