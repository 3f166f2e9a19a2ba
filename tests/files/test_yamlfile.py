import json
from typing import Literal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import HilWarning, InputError
from hil.files.document import MAX_ALIASES, MAX_DEPTH, read_document
from hil.files.text import MAX_BYTES
from hil.files.yamlfile import Schema, dump_yaml, load_yaml, parse


class Part(Schema):
    label: str = ""
    gain: float = 1.0


class Sample(Schema):
    name: str = ""
    kind: Literal["lead-acid", "nmc"] = "nmc"
    voltage_v: float = 0.0
    count: int = 0
    armed: bool = False
    knots: tuple[float, ...] = ()
    parts: tuple[Part, ...] = ()


CLEAN = """\
name: Größe 25 °C
kind: lead-acid
voltage_v: 0.001
parts:
  - label: a
    gain: 2.5
"""
EXPECTED = Sample(
    name="Größe 25 °C", kind="lead-acid", voltage_v=0.001, parts=(Part(label="a", gain=2.5),)
)


def read(text):
    return parse(Sample, read_document(text, "f.yaml"))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_make_no_difference(tmp_path, encoding, newline):
    path = tmp_path / "f.yaml"
    path.write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert parse(Sample, load_yaml(path)) == EXPECTED


def test_a_stray_byte_does_not_garble_utf8(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes(CLEAN.encode() + b"# \xe9\n")
    assert parse(Sample, load_yaml(path)) == EXPECTED


def test_another_script_in_a_code_page_is_read_with_a_warning(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes("name: Ячейка\ncount: 3".encode("cp1251"))
    with pytest.warns(HilWarning, match="Save it as UTF-8"):
        assert parse(Sample, load_yaml(path)).count == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("voltage_v:", "Voltage_V :"),
        ("voltage_v:", "voltage v:"),
        ("lead-acid", "Lead Acid  "),
        (": ", ":\xa0"),
        (": ", ":\t"),
        ("  ", "\t"),
        ("    gain", "\tgain"),
        ("0.001", "1e-3"),
        ("0.001", "1E-03"),
        ("0.001", "0,001"),
        ("0.001", "'0.001 '"),
        ("0.001", "1 mV"),
        ("0.001", "\u200b.001"),
        ("2.5", "2,5"),
        ("name", "---\nname"),
    ],
)
def test_slips_with_one_meaning_make_no_difference(old, new):
    assert read(CLEAN.replace(old, new)) == EXPECTED


def test_a_flat_file_may_have_stray_indents_and_no_space_after_a_colon():
    assert read(" name:a\n   count: 2\nkind:nmc") == Sample(name="a", count=2)


@pytest.mark.parametrize("name", ["no", "ON", "1.10", "007", "1e3", "12:30", "2024-01-02", "0x1F"])
def test_text_stays_as_typed(name):
    assert read(f"name: {name}").name == name


def test_leading_zeros_are_decimal_and_switches_take_words():
    assert read("count: 010\narmed: Yes") == Sample(count=10, armed=True)


def test_tight_commas_between_many_numbers_are_a_list():
    assert read("knots: [1,2,3]").knots == (1, 2, 3)
    assert read("knots: [0.1,0.5]").knots == (0.1, 0.5)
    assert read(json.dumps({"knots": [0, 1]}, separators=(",", ":"))).knots == (0, 1)


def test_merged_keys_give_way_to_the_sections_own():
    parts = read("parts:\n- &a {label: x, gain: 2}\n- {<<: *a, Gain: 3}").parts
    assert parts[1] == Part(label="x", gain=3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("voltage_v: 2,500", "Write 2.500 or 2500"),
        ("voltage_v: 1:30", "not a number"),
        ("voltage_v: 0x10", "not a number"),
        ("voltage_v: 1_0", "not a number"),
        ("voltage_v: true", "not a number"),
        ("voltage_v: on", "not a number"),
        ("voltage_v: .nan", "not a number"),
        ("voltage_v: 1e999", "finite"),
        ("voltage_v: 4 A", "should be in V"),
        ("voltage_v:", "has no value"),
        ("count: 2.5", "integer"),
        ("knots: [0,5, 1,5]", "Write 0.5 for one number"),
        ("knots: [0,5]", "Write 0.5 for one number"),
        ("parts: [{gain: 4,2}]", "Write 4.2 for one number"),
        ("Name: b", "already given on line 1"),
        ("voltge_v: 1", "Did you mean 'voltage_v'"),
        ("parts: [{gane: 1}]", "parts.gane.*Did you mean 'gain'"),
        ("kind: nimh", "Choose from lead-acid, nmc"),
        ("count: !!python/object/apply:len [[]]", "tag"),
        ("knots: &a [*a]", "refers to nothing"),
        ("knots: [1, 2", "not valid YAML"),
        ("count: \0", "not text"),
        ("---\ncount: 1", "second document"),
    ],
)
def test_a_refusal_names_the_file_the_line_and_the_cause(line, message):
    with pytest.raises(InputError, match=rf"^f\.yaml, line 3: .*{message}"):
        read(f"name: a\n\n{line}\n")


def test_tabs_whose_width_decides_the_level_are_refused():
    with pytest.raises(InputError, match="level is unclear"):
        read_document("a:\n  b:\n    c: 1\n\td: 2", "f")


BOMB = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(20))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(MAX_DEPTH))


@pytest.mark.parametrize(
    "text",
    [BOMB, CHAIN, "[" * 100_000, "a: &a x\nb: [" + "*a, " * (MAX_ALIASES + 1) + "]"],
    ids=["bomb", "chain", "nesting", "aliases"],
)
def test_limits(text):
    with pytest.raises(InputError, match="which is the limit"):
        read_document(text, "f")


def test_files_that_cannot_be_read(tmp_path):
    (big := tmp_path / "big").write_bytes(b"#" * (MAX_BYTES + 1))
    (empty := tmp_path / "empty").write_text("# nothing\n")
    cases = {big: "larger than 4 MB", empty: "empty", tmp_path: "folder", tmp_path / "x": "cannot"}
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            load_yaml(path)


PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**18), 10**18)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.from_regex("[a-z]{1,8}", fullmatch=True), inner)
    ),
    max_leaves=12,
)


@given(PLAIN)
def test_what_is_written_reads_back_here_and_in_pyyaml(value):
    text = dump_yaml({"value": value})
    assert read_document(text, "f").data == yaml.safe_load(text) == {"value": value}


@given(
    st.lists(st.sampled_from([*"\n\t:,-[]{}#'\"&*!|>?1 ", "name", "parts", "knots", ": ", "<<"]))
)
def test_any_text_is_read_or_refused(pieces):
    try:
        assert isinstance(read("".join(pieces)), Sample)
    except InputError as error:
        assert str(error).startswith("f.yaml")


@pytest.mark.parametrize("text", ["\xa0", "a\u2009b", "\u200b", "\u3000\u2028", "\U000e0001"])
def test_odd_spaces_are_read_back_as_written(text):
    assert read_document(dump_yaml({"value": text}), "f").data == {"value": text}
