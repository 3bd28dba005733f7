"""Other people's files import and solve, with the gains that a plain reading of them gives."""

import csv
import io
from collections import defaultdict

import numpy as np
import pytest
import scipy.io

import underlay
from testbed.cases import shared_file
from tests.support.importing import MATRIX, gains, ids, imported, refused, serving


def records(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_solves(request):
    result = underlay.solve(request)
    assert result.status == "optimal"
    assert result.summary.min_se > 0


ORAN_COLUMNS = {"nrCellIdentity": "rsrp"} | {f"nbCellIdentity_{n}": f"rsrp_nb{n}" for n in range(5)}
ORAN = {
    "transmitter": "ue-id",
    "receiver": list(ORAN_COLUMNS),
    "value": list(ORAN_COLUMNS.values()),
    "serving": "nrCellIdentity",
    "unit": "rsrp_dbm",
    "reference_dbm": 18,
}


@pytest.mark.parametrize(("band", "users"), [("B13", 12), ("N77", 7), ("B2", 1)])
@pytest.mark.parametrize("latest", [None, "measTimeStampRf"])
def test_the_oran_reports_import_a_band_at_a_time(band, users, latest):
    path = shared_file("data/oran_ue_reports.csv")
    rows = [row for row in records(path) if row["nrCellIdentity"].endswith(band)]
    if latest:
        rows = {row["ue-id"]: row for row in sorted(rows, key=lambda row: row[latest])}.values()
    powers = defaultdict(list)
    for row in rows:
        for cell, level in ORAN_COLUMNS.items():
            if row[cell].endswith(band):
                powers[row["ue-id"], row[cell]].append(10 ** (float(row[level]) / 10))
    expected = {key: 10 * np.log10(np.mean(each)) - 18 for key, each in powers.items()}
    for choice in ({"cells": f"*/{band}"}, {"where": f"nrCellIdentity=*/{band}"}):
        request = imported(path, ORAN, latest=latest, **choice)
        assert gains(request) == pytest.approx(expected, abs=1e-8)
        assert serving(request) == {row["ue-id"]: row["nrCellIdentity"] for row in rows}
        assert [each.count for each in request.left_out if each.kind == "user"] == [20 - users]
    assert_solves(request)


def test_the_ns3_trace_has_one_link():
    path = shared_file("data/ns3_UlPathlossTrace.txt")
    columns = {"transmitter": "IMSI", "receiver": "CellId", "value": "pathLoss(dB)"}
    request = imported(path, columns, unit="db", where="txStreamId=0")
    assert gains(request) == {("1", "1"): np.loadtxt(path, skiprows=1)[0, -1]}
    assert_solves(request)


def test_the_cell_free_mat_gives_its_drop():
    path = shared_file("data/cf_data_5_6_50.mat")
    array = {"variable": "betas", "axes": "drop,bs,user", "drop": 3, "unit": "linear"}
    request = imported(path, array, noise_dbm=0, max_power_dbm=0)
    betas = scipy.io.loadmat(path)["betas"][3]
    assert 10 ** (np.array(request["network"]["gains"]["cu_to_bs"]) / 10) == pytest.approx(betas)
    assert list(serving(request).values()) == [f"bs{b}" for b in betas.argmax(axis=0)]
    assert_solves(request)


def test_the_ray_traced_matrix_needs_fewer_users_or_a_longer_block():
    path = shared_file("data/wi_5bs_824ue_beamavg_rsrp_dbm.csv")
    layout = {"rows": "transmitters", "unit": "rsrp_dbm", "reference_dbm": 0}
    assert "Cell 'bs2' has 327 users" in refused(path, layout)
    levels = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    whole = imported(path, layout, coherence_samples=1000)
    assert whole["network"]["gains"]["cu_to_bs"] == levels.T.tolist()
    assert_solves(whole)
    assert ids(imported(path, layout, users="*00")) == [str(n) for n in range(100, 824, 100)]


@pytest.mark.parametrize("site", ["strasbourg", "lille", "grenoble"])
def test_the_mercator_matrices_import_with_a_table_of_pairs(site):
    path = shared_file(f"data/mercator_{site}_rssi_dbm.csv")
    heard = {
        (row["tx\\rx"], receiver): float(level)
        for row in records(path)
        for receiver, level in list(row.items())[1:]
        if level
    }
    nodes = list(dict.fromkeys(transmitter for transmitter, _ in heard))
    cells, pairs, taken = nodes[:4], {}, set(nodes[:4])
    for ends in sorted(heard, key=heard.get, reverse=True):
        if len(pairs) < 10 and taken.isdisjoint(ends):
            pairs[f"p{len(pairs)}"] = ends
            taken.update(ends)
    table = "id,transmitter,receiver\n" + "".join(f"{p},{t},{r}\n" for p, (t, r) in pairs.items())
    request = imported(path, MATRIX, cells=cells, pairs=io.BytesIO(table.encode()), d2d_pilots=4)
    users = [n for n in nodes if n not in taken and any((n, cell) in heard for cell in cells)]
    assert ids(request) == users
    senders = {"cu": {n: n for n in users}, "d2d": {p: t for p, (t, _) in pairs.items()}}
    hearers = {"bs": {n: n for n in cells}, "d2d": {p: r for p, (_, r) in pairs.items()}}
    for block in ("cu_to_bs", "cu_to_d2d", "d2d_to_bs", "d2d_to_d2d"):
        sender, hearer = block.split("_to_")
        assert gains(request, block) == {
            (a, b): heard[t, r]
            for a, t in senders[sender].items()
            for b, r in hearers[hearer].items()
            if (t, r) in heard
        }
    assert_solves(request)
