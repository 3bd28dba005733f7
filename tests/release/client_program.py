"""A program written against the released client. It makes every call, on the URL given.

It prints what it was answered, as that client's own models have read it.
"""

import json
import sys
from uuid import uuid4

from inputs import CHANGES, LIVE, REPORTS, REQUESTS

import underlay

name, seen = uuid4().hex, {"package": underlay.__file__}
with underlay.Client(sys.argv[1]) as client:
    seen["results"] = {kind: client.solve(request) for kind, request in REQUESTS.items()}
    job = client.wait(client.submit(underlay.SolveRequest.model_validate(LIVE)))
    assert client.get_job(job.id) == client.cancel(job) == job
    assert job.id in [each.id for each in client.jobs(status="succeeded").items]

    client.put_network(name, LIVE, wait=60)
    for version, change in enumerate(CHANGES, 1):
        client.change_network(name, change, wait=60, if_match=version)
    seen["network"], seen["allocation"] = client.get_network(name), client.allocation(name)
    seen["difference"] = client.allocation(name, changed_since=1).difference
    client.report_measurements(name, REPORTS[0]["measured"], wait=60)
    seen["measured"] = client.measurements(name)
    assert client.networks().items
    client.delete_network(name)

    try:
        client.solve(b'{"network": {}}')
    except underlay.InvalidRequest as error:
        seen["refusal"] = str(error)
print(json.dumps(seen, default=lambda model: model.model_dump(mode="json")))
