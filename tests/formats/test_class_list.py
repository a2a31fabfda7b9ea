import pytest

from divseg_engine import InputError
from divseg_engine.formats.class_lists.files import read_class_list
from divseg_engine.formats.common.listed_class import ListedClass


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
        ("a.csv", "```csv\nid,name\n1E+00,no\n2E+00,traffic light\n```"),
        ("labelmap.txt", '"no:1","2","3::"\n"traffic light:4","5","6::"'),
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


@pytest.mark.parametrize("text", ["id\n1.0\n2.0", "id,state\n1,checked\n2,checked"])
def test_ids_alone_name_their_classes(tmp_path, text):
    assert listed(tmp_path, "a.csv", text) == [ListedClass("1", 1), ListedClass("2", 2)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,label\n,cat\n,dog", [ListedClass("cat"), ListedClass("dog")]),
        ("id,name,class\n1,,cat\n2,,dog", [ListedClass("cat", 1), ListedClass("dog", 2)]),
        ("id,name\n1,\n2,", [ListedClass("1", 1), ListedClass("2", 2)]),
        ("id,,name,\n1,,cat,\n2,,dog,", [ListedClass("cat", 1), ListedClass("dog", 2)]),
        (",name\n,cat\n,dog", [ListedClass("cat"), ListedClass("dog")]),
        (",cat,\n,dog,", [ListedClass("cat"), ListedClass("dog")]),
    ],
)
def test_an_empty_column_is_ignored(tmp_path, text, expected):
    assert listed(tmp_path, "a.csv", text) == expected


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
        ("a.csv", "n/a,cat\n1,dog", "needs a header"),
        ("a.yaml", "train: images", "no list of class 'names'"),
        ("a.yaml", "names: [a", "not valid YAML"),
    ],
)
def test_a_bad_list_is_explained(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        listed(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "r;g;b;Class name;id\n0;128;9;cat;5\n200;0;0;big dog;7"),
        ("a.csv", 'Index,Label,Color\n5,cat,"(0, 128, 9)"\n7,big dog,"200 0 0"'),
        ("a.csv", "id,name,rgb\n5,cat,0,128,9\n7,big dog,200,0,0"),
        ("a.csv", "class,name,blue,green,red\n5,cat,9,128,0\n7,big dog,0,0,200"),
        ("a.csv", "5,cat,0,128,9\n7,big dog,200,0,0"),
        ("a.csv", "Wert,Tier,Farbe\n5,cat,#008009\n7,big dog,#C80000"),
        ("a.txt", "5 cat 0 128 9 255\n7 big dog 200 0 0 255"),
        ("a.txt", '# ITK-SNAP\n 5 0 128 9 1 1 1 "cat"\n 7 200 0 0 1 1 1 "big dog"'),
        ("a.txt", "Idx\tRatio\tName\tHex\n5\t0.1\tcat\t008009\n7\t0.2\tbig dog\tc80000"),
        ("a.json", '[{"png_index": 5, "class_name": "cat", "color": "#008009ff"},'
                   ' {"png_index": 7, "class_name": "big dog", "color": [200, 0, 0]}]'),
        ("a.yaml", "names: {5: cat, 7: big dog}\npalette: [[0, 128, 9], [200, 0, 0]]"),
    ],
)  # fmt: skip
def test_every_layout_of_columns_gives_numbers_and_colours(tmp_path, name, text):
    wanted = [ListedClass("cat", 5, "#008009"), ListedClass("big dog", 7, "#c80000")]
    assert listed(tmp_path, name, text) == wanted
