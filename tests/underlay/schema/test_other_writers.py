"""JSON as R, protobuf and Go write it, and files that are not JSON at all."""

import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from click.testing import CliRunner
from pydantic.alias_generators import to_pascal

import underlay
from service.cli import main
from testbed.networks import column, predict
from tests.support.mistakes import blocks_db, body_of, converted, saved
from tests.support.requests import faults_every_way, refusal
from underlay.errors import MalformedBody
from underlay.formats.reading import as_request, checked, read_change, read_request
from underlay.live.changes import apply_change
from underlay.schema.change import EXAMPLE

G = "/network/gains"
REFERENCE = as_request(body_of())


def rewritten(value, key=str, scalar=lambda value: value):
    if isinstance(value, dict):
        return {key(name): rewritten(part, key, scalar) for name, part in value.items()}
    if isinstance(value, list):
        return [rewritten(part, key, scalar) for part in value]
    return scalar(value)


def protobuf_name(name):
    first, *rest = name.split("_")
    return first + "".join(word.capitalize() for word in rest)


@pytest.mark.parametrize("name", ["r_jsonlite_default", "protobuf_json"])
def test_r_and_protobuf_get_the_references_result_every_way(http, name):
    wanted = underlay.solve(REFERENCE).model_dump(mode="json", exclude={"solver"})
    printed = CliRunner().invoke(main, ["solve", "--json", "-"], input=saved(name))
    for result in (
        underlay.solve(json.loads(saved(name))).model_dump(mode="json"),
        json.loads(printed.stdout),
        http.post("/solve?wait=60", content=saved(name)).json()["result"],
    ):
        assert {part: result[part] for part in wanted} == wanted


@pytest.mark.parametrize(
    "style",
    [{"scalar": lambda value: [value]}, {"key": protobuf_name}, {"key": to_pascal}],
    ids=["lists of one", "lowerCamelCase", "Go's exported names"],
)
def test_a_writers_style_holds_at_every_depth(style):
    options = {"admission": False, "power_step_db": None, "time_limit_s": 5}
    assert as_request(rewritten(body_of() | options, **style)) == as_request(body_of() | options)


@pytest.mark.parametrize("style", [{"scalar": lambda value: [value]}, {"key": protobuf_name}])
def test_a_change_may_be_in_a_writers_style(style):
    change = EXAMPLE | {"update": {"d2d_pairs": [{"id": 1, "min_se": None, "max_power_dbm": 9}]}}
    read = read_change(json.dumps(rewritten(change, **style)).encode())
    assert read == underlay.Change.model_validate(change)


def test_quoted_integers_are_numbers_but_ids_stay_text():
    gains = rewritten(body_of()["network"]["gains"], scalar=str)
    cells = [{"id": name, "antennas": "64"} for name in "ab"]
    assert as_request(body_of(gains=gains, cells=cells, noise_dbm="-94")) == REFERENCE
    pairs = [{"id": "007", "pilot": "0"}, {"id": "7", "pilot": "1"}]
    assert as_request(body_of(d2d_pairs=pairs)).network.d2d_pairs[0].id == "007"


@pytest.mark.parametrize("text", ["23.5", "1e1", "023", " 23", "２３", "2_3", "", ["23", "23"]])
def test_other_text_for_a_number_is_refused(text):
    assert faults_every_way(body_of(max_power_dbm=text))[0].pointer == "/network/max_power_dbm"


def test_two_spellings_of_one_field_are_refused():
    ((at, detail),) = faults_every_way(body_of(noiseDbm=-90))
    assert (at, detail) == (
        "/network/noiseDbm",
        "is the same field as 'noise_dbm': keep one of them.",
    )


@pytest.mark.parametrize(
    ("unit", "word"),
    [("db", "-Inf"), ("db", "-Infinity"), ("path_loss_db", "Inf"), ("path_loss_db", "Infinity")],
)
def test_a_quoted_infinity_is_no_coupling(unit, word):
    gains = converted(unit, abs if unit == "path_loss_db" else np.asarray)

    def read(gain):
        return as_request(body_of(gains=gains | {"d2d_to_bs": [[gain, None], [None, gain]]}))

    assert read(word) == read(None)
    change = {"gains": {"unit": unit, "d2d_to_bs": {"a": {"p2": word}}}}
    after = apply_change(checked(REFERENCE), change).request.to_json()
    assert after["network"]["gains"]["d2d_to_bs"] == [[-99, None], [-114, -98]]


@pytest.mark.parametrize("word", ["NA", "NaN"])
def test_a_quoted_na_is_refused_as_nan_is(word):
    def faults(value):
        text = saved("r_protobuf_nonfinite_strings").replace(b'"NA"', value.encode())
        return refusal(read_request, text).faults

    assert faults(f'"{word}"') == faults("NaN")
    assert [at for at, _ in faults("NaN")] == [f"{G}/d2d_to_bs/1/0"]
    assert "write null" in faults_every_way(body_of(min_se=[word]))[0].detail


def test_a_cell_that_was_left_out_is_refused_naming_omitempty():
    body = body_of()
    del body["network"]["cellular_users"][0]["cell"]
    assert "even if it is 0" in faults_every_way(body)[0].detail


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(member):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(member, "")

    return written(write)


TABLE = "ue,cell,rsrp\nGerät,a,-90.5\nu2,a,-101\n"
FILES = {
    "mat": (saved("gains.mat"), "a MATLAB .mat file"),
    "npz": (saved("gains.npz"), "a NumPy .npz file"),
    "npy": (written(lambda file: np.save(file, blocks_db()["cu_to_bs"])), "a NumPy .npy file"),
    "xlsx": (zipped("xl/workbook.xml"), "an Excel .xlsx file"),
    "pickle": (pickle.dumps(blocks_db()), "a Python pickle"),
    "csv": (TABLE.encode(), "a CSV table"),
    "csv in a code page": (TABLE.replace(",", ";").encode("cp1252"), "a CSV table"),
    "csv with a title": (f"Drive test\n\n{TABLE}".encode(), "a CSV table"),
    "csv of numbers": (b"-88,-97\n-117,-113\n", "a CSV table"),
    "gzipped csv": (gzip.compress(TABLE.encode()), "a CSV table"),
    "tsv in utf-16": (TABLE.replace(",", "\t").encode("utf-16"), "a TSV table"),
    "json lines": (b'{"ue": "u1", "rsrp": -90}\r\n' * 3, "JSON Lines"),
    "long json lines": (b'{"ue": 1}\n' * 200_000, "JSON Lines"),
}


@pytest.mark.parametrize(("body", "name"), FILES.values(), ids=FILES)
def test_another_format_is_named_and_sent_on_to_import(http, body, name):
    error = refusal(read_request, body)
    assert type(error) is MalformedBody
    assert str(error).startswith(f"The body is {name}, not a JSON request")
    assert "`underlay import FILE`" in str(error)
    assert http.post("/solve", content=body).json()["errors"][0]["detail"] == str(error)


def test_json_with_text_above_it_is_not_taken_for_a_table():
    body = b"// north, south\n" + json.dumps(body_of(), indent=1).encode()
    assert "no comments" in str(refusal(read_request, body))


def test_a_returned_power_far_below_any_devices_can_be_pinned_back():
    network = body_of(gains={"d2d_to_d2d": [[-78, -92], [-115, -250]]})["network"]
    result = underlay.solve(body_of() | {"network": network})
    data_dbm = column(result, "data_power_dbm")
    assert data_dbm.min() < -200
    again = predict(network, "mr", data_dbm, column(result, "pilot_power_dbm"))
    assert column(again, "sinr_db") == pytest.approx(column(result, "sinr_db"))

    pin = {"id": "p1", "data_power_dbm": data_dbm[-2], "pilot_power_dbm": -200}
    changed = apply_change(checked(body_of()), {"update": {"d2d_pairs": [pin]}}).request
    assert underlay.solve(changed.to_json()).d2d_pairs.data_power_dbm[0] == data_dbm[-2]
