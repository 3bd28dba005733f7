import pytest

from tests.support.importing import gains, imported, left_out, refused


def table(*levels):
    return "ue\tcell\tlevel\n" + "".join(f"a\tc{n}\t{level}\n" for n, level in enumerate(levels))


def unit_options(unit):
    return {"unit": unit} | ({"reference_dbm": 15} if unit.startswith("rsrp") else {})


MINUS_100_DB = {
    "db": -100,
    "linear": 1e-10,
    "path_loss_db": 100,
    "rsrp_dbm": -85,
}


@pytest.mark.parametrize(
    ("unit", "level", "gain_db"),
    [
        *((unit, level, -100) for unit, level in MINUS_100_DB.items()),
        ("linear", "1,5E-10", -98.239087409),
        # The middle of each code's step in TS 38.133 and TS 36.133, less 15 dBm.
        ("rsrp_nr_code", 1, -155.5 - 15),
        ("rsrp_nr_code", 125, -31.5 - 15),
        ("rsrp_lte_code", 1, -139.5 - 15),
        ("rsrp_lte_code", 96, -44.5 - 15),
        ("rsrp_lte_code", -16, -155.5 - 15),
    ],
)
def test_each_unit_becomes_a_gain_in_db(unit, level, gain_db):
    assert gains(imported(table(level), **unit_options(unit))) == {("a", "c0"): gain_db}


@pytest.mark.parametrize(
    ("unit", "good", "marks"),
    [
        ("db", -100, ["", "-", "N/A", "nan", "NULL", "#N/A", "-inf", -999, 2147483647]),
        ("linear", 1e-10, [0, "NA", 2147483647]),
        ("path_loss_db", 100, ["inf", 9999]),
        ("rsrp_dbm", -85, [0, 99, 255, -32768, 2147483647, "2.15E+09", "2,147,483,647"]),
        ("rsrp_nr_code", 99, [0, 127, 255, 2147483647]),
        ("rsrp_lte_code", 50, [0, -17, 99, 255]),
    ],
)
def test_marks_for_not_measured_are_left_out_and_counted(unit, good, marks):
    request = imported(table(good, *marks), **unit_options(unit))
    assert list(gains(request)) == [("a", "c0")]
    assert sum(each.count for each in request.left_out) == len(marks)


def test_the_ends_of_the_report_range_in_dbm_are_measurements():
    assert len(gains(imported(table(-44, -140, -156), **unit_options("rsrp_dbm")))) == 3


@pytest.mark.parametrize(
    ("unit", "levels", "message"),
    [
        ("linear", [1e-9, -90], "row 3, column 'level': -90 cannot be a linear gain"),
        ("linear", ["1,234"], "'1,234' may have a decimal comma or a thousands mark"),
        ("rsrp_dbm", [61], "give --unit rsrp_nr_code or rsrp_lte_code"),
        ("rsrp_nr_code", [-90], "-90 is not a report code"),
        ("rsrp_nr_code", [60.5], "60.5 is not a report code"),
        ("rsrp_lte_code", [110], "a whole number from -17 to 97"),
        ("path_loss_db", [-70], "A negative loss is a gain"),
        ("db", [-100, 0], "row 3, column 'level': 0 dB, among gains that average -100 dB"),
        ("db", [100], "Check --unit"),
        ("db", [1e-10, 2e-11], "linear"),
    ],
)
def test_values_that_do_not_fit_their_unit_are_refused(unit, levels, message):
    assert message in refused(table(*levels), **unit_options(unit))


def test_further_marks_can_be_named():
    request = imported(table(-100, 0, "lost", "-200.0"), missing=[0, "Lost", "-200"])
    assert gains(request) == {("a", "c0"): -100}
    assert "1 value of -200, taken as not measured" in left_out(request)


def test_0_db_is_a_gain_where_gains_are_divided_by_the_noise():
    assert gains(imported(table(12, 0, -7), noise_dbm=0))["a", "c1"] == 0
