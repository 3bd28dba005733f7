import gzip
import io
import tracemalloc

import numpy as np
import openpyxl
import pytest

from tests.support.importing import REPORTS, gains, imported, refused
from underlay.errors import TooLarge
from underlay.importing import from_table, measurements


def write_reports(path, rows):
    """20 users, each heard by 5 cells at each time. The newest reports are in the middle."""
    with path.open("w") as file:
        file.write("t,ue,cell,level\n")
        for row in range(rows):
            time = (row // 100 + rows // 200) % (rows // 100)
            file.write(f"{time},u{row % 100 // 5},c{row % 5},{-80 - row % 100 / 10 - time % 2}\n")
    return path


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(from_table, "MIN_BATCH", 4000)


def test_means_and_newest_reports_hold_across_batches(tmp_path, small_batches):
    path, shares = write_reports(tmp_path / "a.csv", 40_000), []
    first = {(f"u{row // 5}", f"c{row % 5}"): -80 - row / 10 for row in range(100)}
    mean_db = 10 * np.log10((1 + 10**-0.1) / 2)
    assert gains(imported(path)) == pytest.approx({k: db + mean_db for k, db in first.items()})
    newest = imported(path, latest="t", progress=shares.append)
    assert gains(newest) == pytest.approx({k: db - 1 for k, db in first.items()})
    assert shares == sorted(shares)
    assert 0 < shares[0] < 0.2 < shares[-1] == 1


def test_memory_does_not_grow_with_the_rows(tmp_path, small_batches):
    def peak(rows):
        path = write_reports(tmp_path / "a.csv", rows)
        tracemalloc.start()
        try:
            imported(path)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)  # loads the modules
    assert peak(120_000) < 1.1 * peak(60_000)


def test_a_fault_far_down_is_named_by_its_row():
    text = "ue,cell,level\n" + "a,b,-90\n\n" * 10_000 + "a,b,?!\n"
    assert "row 20002, column 'level'" in refused(text)


def test_gzip_that_inflates_past_the_limit_is_not_read_to_its_end():
    content = gzip.compress(b"ue,cell,level\n" + b"a,b,-90\n" * 2**17) * 8 + b"damaged"
    with pytest.raises(TooLarge, match="limit of 2,000,000 bytes"):
        imported(content, REPORTS, max_inflated_bytes=2_000_000)


def test_a_workbook_that_inflates_past_the_limit_is_refused():
    book = openpyxl.Workbook()
    for row in range(10):
        book.active.append([f"{row}" * 30_000])
    book.save(saved := io.BytesIO())
    with pytest.raises(TooLarge):
        imported(saved.getvalue(), max_inflated_bytes=200_000)


def test_an_endless_line_and_endless_ids_are_refused(monkeypatch):
    assert "row 2: the line is longer" in refused("ue,cell,level\n" + "a," * 2**22)
    monkeypatch.setattr(measurements, "MAX_IDS", 50)
    text = "ue,cell,level\n" + "".join(f"{n},b,-90\n" for n in range(51))
    assert "more different ids than the limit of 50" in refused(text)
