import gzip

import pytest

import underlay
from tests.support.requests import EXAMPLE_FILE, example


def test_the_bytes_of_a_file_are_read_as_the_service_reads_them():
    text = EXAMPLE_FILE.read_text()
    result = underlay.solve(gzip.compress(text.encode("utf-16")))
    assert result.summary == underlay.solve(example()).summary
    with pytest.raises(underlay.InvalidRequest, match="/processing"):
        underlay.solve(text.replace('"processing"', '"processing": "mr", "processing"').encode())
