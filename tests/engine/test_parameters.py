import pytest

from rtdecomp import RtdecompError
from rtdecomp.engine.parameters import Parameter, choice, count, level, toggle

SECONDS, HZ = Parameter("", 0, 10, 1, "s"), Parameter("", 20, 20000, 440, "Hz", "log")


@pytest.mark.parametrize(
    ("parameter", "text", "value"),
    [
        (level(""), "-6dB", 0.501187),
        (level(""), "\N{MINUS SIGN}20 db", 0.1),
        (level(""), "-inf dB", 0),
        (level(""), "50%", 0.5),
        (SECONDS, "250ms", 0.25),
        (SECONDS, " 1.5 s ", 1.5),
        (HZ, "A3", 220),
        (HZ, "Bb4", 466.1638),
        (HZ, "1.2kHz", 1200),
        (Parameter("", -96, 0, 0, "dB"), "-6dB", -6),
        (Parameter("", -24, 24, 0, "semitones"), "-1oct", -12),
        (Parameter("", -24, 24, 0, "semitones"), "+50 cents", 0.5),
        (count("", 0, 127, 0, "key"), "C#4", 61),
        (choice("", ("major", "minor")), "Minor", 1),
        (toggle(""), "yes", 1),
        (toggle(""), True, 1),
    ],
)
def test_values_are_read_as_musicians_type_them(parameter, text, value):
    assert parameter.parse("x", text) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("parameter", "text", "message"),
    [
        (SECONDS, "-6dB", "x must be from 0 to 10 s, not '-6dB'"),
        (SECONDS, "0,5", "write decimals with a point"),
        (SECONDS, 10**400, "x must be from 0 to 10 s"),
        (SECONDS, [1], "x must be one value"),
        (level(""), "99999dB", "x must be from 0 to 4"),
        (level("", high=32), "31dB", r"0 to 32, not 31dB \(the most is 30.1dB\)"),
        (choice("", ("major", "minor")), "minro", "did you mean 'minor'"),
    ],
)
def test_a_wrong_value_is_refused_with_its_range(parameter, text, message):
    with pytest.raises(RtdecompError, match=message):
        parameter.parse("x", text)
