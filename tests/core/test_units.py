import subprocess
import sys

import pytest

from da_core import InputError, read_table, unit_factor
from da_core.units import conversion


@pytest.mark.parametrize(
    ("units", "target", "factor"),
    [
        ("Ohm.m|Ohmm|ohm-m|Ω·m|Ωm|Ohm m|OHM.M|Ohmmeter|ohm*m", "Ω·m", 1),
        ("Ohm.ft|ohm-feet", "Ω·m", 0.3048),
        ("kΩ|kOhm|KOhm|kohms|kiloohm", "Ω", 1e3),
        ("MOhm|MΩ", "Ω", 1e6),
        ("mOhm|mΩ", "Ω", 1e-3),
        ("Volts|volt|v|VOLTS", "V", 1),
        ("µV|μV|uV|uv", "V", 1e-6),
        ("mA|ma|milliamps", "A", 1e-3),
        ("ft|Feet|FT|foot", "m", 0.3048),
        ("M|metres|Meter|m a.s.l.|masl", "m", 1),
        ("%|percent|per cent", "1", 0.01),
        ("-|1", "%", 100),
        ("kPa|KPA|kpa", "Pa", 1e3),
        ("m3/h|m³/h|m^3/h|m3 h-1", "m3/s", 1 / 3600),
        ("cmH2O", "Pa", 98.0665),
    ],
)
def test_the_usual_spellings_are_known(units, target, factor):
    found = {unit: unit_factor(unit, target) for unit in units.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, factor))


@pytest.mark.parametrize(
    ("unit", "target"),
    [("Ohm", "Ω·m"), ("furlongs!", "m"), ("9**9**9", "1"), ("rpm", "Hz"), ("dB", "1"), ("°C", "K")],
)
def test_what_is_no_mere_factor_is_refused(unit, target):
    with pytest.raises(InputError) as caught:
        unit_factor(unit, target)
    assert unit in str(caught.value)


@pytest.mark.parametrize("unit", ["°C", "degC", "deg C", "C", "Celsius"])
def test_a_temperature_has_an_offset(unit):
    assert conversion(unit, "K") == pytest.approx((1, 273.15))


def test_a_table_is_given_in_the_wanted_units(tmp_path):
    (path := tmp_path / "t.csv").write_text("x (feet),z [cm],resistivity (kOhm.m)\n10,-50,2\n")
    table = read_table(path, {"x": "m", "z": "m", "resistivity": "Ω·m"})
    assert table.values[0] == pytest.approx([3.048, -0.5, 2000])
    assert read_table(path, ("z", "x")).values[0] == pytest.approx([-50, 304.8])
    with pytest.raises(InputError, match="feet"):
        read_table(path, {"x": "s"})


def test_pint_is_not_loaded_for_equal_units():
    code = "import sys, da_core; da_core.unit_factor('m', 'm'); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
