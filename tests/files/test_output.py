import h5py
import pytest

from hil.errors import InputError
from hil.files.output import check_output, open_atomic, write_atomic


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = write_atomic(tmp_path / "new" / "out.txt", "Größe")
    with pytest.raises(KeyboardInterrupt), open_atomic(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == "Größe".encode()
    assert list(path.parent.iterdir()) == [path]


def test_a_session_is_never_replaced(tmp_path):
    h5py.File(path := tmp_path / "run.h5", "w").close()
    with pytest.raises(InputError, match="never overwritten"):
        write_atomic(path, "x")
    assert h5py.is_hdf5(path)


def test_an_input_is_known_by_any_of_its_names(tmp_path):
    path = write_atomic(tmp_path / "cell.yaml", "x")
    (tmp_path / "sub").mkdir()
    assert check_output(path, ["demo", "", None]) == path
    with pytest.raises(InputError, match="also an input"):
        check_output(tmp_path / "sub" / ".." / "cell.yaml", [path])


def test_places_that_cannot_hold_a_file(tmp_path):
    path = write_atomic(tmp_path / "file", "x")
    for place in (tmp_path, path / "below"):
        with pytest.raises(InputError, match="folder"):
            check_output(place)
