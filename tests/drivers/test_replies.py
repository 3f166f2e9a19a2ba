import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.drivers.tables import replies


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("25.000", 25),
        ("-4.27150000E+00", -4.2715),
        ("8.492853e-05", 8.492853e-05),
        ("8,492853e-05", 8.492853e-05),
        ("43.50V", 43.5),
        ("84.00 V", 84),
        ("-1.20 A", -1.2),
        ("1.5 kW", 1500),
        ("04.20", 4.2),
        ("+0", 0),
    ],
)
def test_every_documented_form_of_a_number(reply, value):
    assert replies.number(reply) == value


@pytest.mark.parametrize("reply", ["+9.9E37", "-9.9E37", "9.91E37", "+9.90000000E+37"])
def test_overload_is_not_a_number(reply):
    assert math.isnan(replies.number(reply))


@pytest.mark.parametrize("reply", ["", "ON", "nan", "inf", "1_0", "1.0,2.0", '0,"No error"', "３"])
def test_other_replies_are_not_taken_for_a_number(reply):
    with pytest.raises(ValueError, match="a number"):
        replies.number(reply)


@given(st.floats(-1e6, 1e6), st.sampled_from(["{:.6f}", "{:+.8E}", "{:.6f} V", "{:.6f}A"]))
def test_a_number_survives_its_spelling(value, form):
    assert replies.number(form.format(value)) == pytest.approx(value, rel=1e-8, abs=1e-6)


@given(st.text(max_size=12))
def test_any_text_is_parsed_or_refused(reply):
    with contextlib.suppress(ValueError):
        assert not math.isinf(replies.number(reply))
    with contextlib.suppress(ValueError):
        assert isinstance(replies.is_one_of(reply, ["OFF", "0", "CURR"]), bool)


@pytest.mark.parametrize(
    ("reply", "keyword", "same"),
    [
        ("0", "OFF", True),
        ("NO", "OFF", True),
        ("+1", "ON", True),
        ("AUTO", "OFF", False),
        ("CURRENT", "CURR", True),
        ('"CURR:DC"', "CURR", True),
        ("VOLTAGE", "CURR", False),
        ("0.00 A", "0", True),
        ("0.01 A", "0", False),
    ],
)
def test_keywords(reply, keyword, same):
    assert replies.is_one_of(reply, [keyword]) is same


def test_a_stray_reading_of_zero_does_not_confirm_off():
    with pytest.raises(ValueError, match="on or off"):
        replies.is_one_of("0.000", ["OFF"])


def test_status_words():
    forms = [("0x0224", "hex"), ("+16388", "decimal"), ("\x40", "byte")]
    assert [replies.status(*each) for each in forms] == [0x224, 16388, 64]
