"""Finding jobs and networks by how their ids and names begin."""

from types import SimpleNamespace

import anyio
import orjson

from service.http import jobs
from testbed.jobs import tiny
from workers.records import StoredJob


def found(http, route, field, **query):
    return [item[field] for item in http.get(route, params=query).json()["items"]]


def test_jobs_and_networks_are_found_by_how_their_ids_and_names_begin(http):
    names = ["sough", "sought", "sought too", "soughtü", "soughu"]
    ids = [http.put(f"/networks/{name}?wait=60", json=tiny()).json()["id"] for name in names]

    assert found(http, "/jobs", "id", search=ids[0][:8]) == ids[:1]
    assert found(http, "/jobs", "id", search="sought") == ids[3:0:-1]
    assert found(http, "/jobs", "id", search="sought", status="failed") == []
    cursor = http.get("/jobs?search=sought&limit=2").json()["next_cursor"]
    assert found(http, "/jobs", "id", search="sought", cursor=cursor) == [ids[1]]

    assert found(http, "/networks", "name", search="sought") == names[1:4]
    assert found(http, "/networks", "name", search="sought", cursor="sought") == names[2:4]
    assert found(http, "/networks", "name", search="sought", cursor="a") == names[1:4]
    for name in names:
        http.delete(f"/networks/{name}")


def test_search_stops_after_10_000_jobs_and_its_cursor_goes_on_from_there(monkeypatch):
    async def stored(status, before, limit):
        numbers = range(int(before or 12_001) - 1, 0, -1)[:limit]
        return [StoredJob({"id": f"{number:08}", "number": number}) for number in numbers]

    def search(cursor):
        return orjson.loads(anyio.run(jobs.list_jobs, None, None, 50, cursor, "00000007").body)

    context = SimpleNamespace(store=SimpleNamespace(jobs=stored))
    monkeypatch.setattr(jobs, "context_of", lambda request: context)
    assert search(None) == {"items": [], "next_cursor": "2001"}
    assert [job["id"] for job in search("2001")["items"]] == ["00000007"]
