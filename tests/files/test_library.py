import pytest

from hil.errors import InputError
from hil.files import library


def test_a_file_comes_before_a_built_in_name_and_a_folder_after(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    assert library.find("cell", " Demo") == library.find("cell", "demo")
    assert library.find("cell", "demo") == library.folder("cell") / "demo.yaml"
    (tmp_path / "hppc").write_text("steps: []")
    assert library.find("profile", "hppc").resolve() == tmp_path / "hppc"
    assert library.builtin("profile", "hppc") == library.folder("profile") / "hppc.yaml"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hpcc", "Did you mean 'hppc'"),
        ("hppc.yaml", "does not exist. The built-in one is 'hppc'"),
        ("cells/demo", "does not exist"),
        ("", "Choose from capacity"),
    ],
)
def test_an_unknown_name_gets_the_nearest(name, message):
    with pytest.raises(InputError, match=message):
        library.find("profile", name)
