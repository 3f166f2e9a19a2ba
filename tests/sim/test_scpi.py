import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.sim.bench import SimBench
from hil.sim.families import catalog

FAMILIES = [
    *({role: name} for role, named in catalog.POWER.items() for name in named),
    *({"meters": {"voltage": name}} for name in catalog.METERS),
    {"chamber": "auto"},
]


@pytest.mark.parametrize(
    "command",
    [
        "VOLT 4.1",
        ":source1:voltage:level:immediate:amplitude 4.1",
        "Sour:Volt:Ampl\t+41E-1",
        "  VOLT   4100 mV \r",
        ":SOUR1:CURR 1;VOLT 4.1V",
        "*CLS;:OUTP CH1,OFF;:VOLT 4.1",
        "APPL CH1,4.1,1",
    ],
)
def test_every_valid_spelling_is_understood(bench, command):
    _, supply = bench("supply")
    supply.set(command)
    assert supply.ask("VOLT?;:SYST:ERR?") == '4.100;0,"No error"'


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("VOLTA 4", -113),
        ("VOLT4", -113),
        (":OUTP CH1,OFF;:MEAS:FOO?", -113),
        (":OUTP:OVP CH1,OFF;VOLT 4", -113),
        (":SOUR4:VOLT 4", -114),
        ("VOLT 31", -222),
        ("VOLT nan", -104),
        ("VOLT 4,1", -108),
        ("VOLT", -109),
        ("OUTP MAYBE", -224),
    ],
)
def test_a_refused_command_is_silent_and_leaves_the_old_value(bench, command, code):
    _, supply = bench("supply")
    supply.set("VOLT 3", command)
    assert supply.is_silent()
    assert supply.ask("VOLT?") == "3.000"
    assert supply.ask("SYST:ERR?").startswith(f"{code},")
    assert supply.ask("SYST:ERR?").startswith("0,")


def test_limits_have_names(bench):
    _, supply = bench("supply")
    supply.set("VOLT maximum")
    assert supply.ask("VOLT?;CURR? MIN") == "30.000;0.000"


def test_a_message_may_arrive_in_pieces(bench):
    _, supply = bench("supply")
    supply.set("VO", "LT 2", end="")
    assert supply.ask(".5\nVOLT?") == "2.500"


@pytest.mark.parametrize("options", FAMILIES, ids=str)
@pytest.mark.slow
def test_no_message_breaks_an_instrument(options):
    """Every declared command is sent, with sound and unsound parameters, while time passes."""
    sim = SimBench("demo", **options)
    instrument = sim.instruments[next(iter(options.get("meters", options)))]
    headers = [
        spec.translate(str.maketrans("", "", "[]#")).split("|")[0] + "?" * is_query
        for spec, is_query, _, _ in instrument._handlers
    ]
    words = ["", "0", "1", "4", "-1", "1e999", "MAX", "ON", "CH2", "(@1)", "VOLT", "RES", "0,ON,2"]
    message = st.builds("{} {}".format, st.sampled_from(headers), st.sampled_from(words))

    @settings(max_examples=8)
    @given(st.lists(message | st.text(max_size=8), min_size=30, max_size=30))
    def check(messages):
        for text in messages:
            instrument.remote = True
            instrument.respond(text)
            sim.clock.sleep(0.5)
        assert abs(sim.true_soc()) < 2
        assert "SIM" in instrument.respond("*IDN?")

    with sim:
        check()
