"""What a healthy service cannot be made to say on demand, from a scripted one."""

import socket
from email.utils import formatdate
from time import time

import httpx
import pytest

from tests.support.requests import example
from underlay import Client, errors


def job(name, status, **more):
    body = {"id": name, "status": status, "submitted_at": "2030-01-01T00:00:00Z", "attempts": 1}
    return httpx.Response(200, json=body | more)


def problem(status, **headers):
    return httpx.Response(status, json={"detail": f"Refused with {status}."}, headers=headers)


def scripted(*responses, **options):
    seen, script = [], iter(responses)

    def respond(request):
        seen.append(request)
        return next(script)

    return Client(transport=httpx.MockTransport(respond), **options), seen


@pytest.fixture
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr("underlay.client.time.sleep", slept.append)
    return slept


def test_a_busy_service_is_asked_again_when_it_says_with_the_same_key_and_body(pauses):
    client, seen = scripted(
        problem(429, **{"Retry-After": "3"}),
        problem(503, **{"Retry-After": formatdate(time() + 10, usegmt=True)}),
        httpx.Response(502, text="<html>", headers={"Retry-After": "soon"}),
        job("a", "queued"),
    )
    assert client.submit(example()).id == "a"
    assert pauses == [
        pytest.approx(3.05, abs=0.05),
        pytest.approx(9, abs=2),
        pytest.approx(0.3, abs=0.1),
    ]
    assert len({(request.headers["Idempotency-Key"], request.content) for request in seen}) == 1


def test_retries_stop_when_their_time_would_run_out(pauses):
    client, _ = scripted(problem(429, **{"Retry-After": "60"}), retry_for=30)
    with pytest.raises(errors.ServiceUnavailable, match="Refused with 429"):
        client.submit(example())
    assert pauses == []


def test_an_unreachable_service_is_named_without_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(errors.ServiceUnavailable, match=f"No answer from http://{address} "):
            Client(f"http://user:secret@{address}", retry_for=0).jobs()


@pytest.mark.parametrize(
    ("response", "kind", "words"),
    [
        (problem(401), errors.ServiceError, "Refused with 401"),
        (problem(413), errors.TooLarge, "Refused with 413"),
        (httpx.Response(200, text="<html>"), errors.ServiceError, "not as Underlay does"),
        (httpx.Response(301), errors.ServiceError, "answered 301"),
        (job("a", "cancelled"), errors.SolveCancelled, "Job a was cancelled"),
        (
            job("a", "failed", error={"type": "t", "title": "T", "detail": "Clarabel gave up."}),
            errors.JobFailed,
            "Job a failed: Clarabel gave up.",
        ),
    ],
)
def test_a_final_refusal_or_failure_is_raised_with_its_cause_and_not_retried(response, kind, words):
    client, seen = scripted(response)
    with pytest.raises(kind, match=words):
        client.solve(example())
    assert len(seen) == 1


def test_waiting_follows_a_chain_of_superseded_jobs():
    client, seen = scripted(
        job("a", "cancelled", superseded_by="b"),
        job("b", "queued"),
        job("b", "cancelled", superseded_by="c"),
        job("c", "succeeded"),
    )
    assert client.wait("a").id == "c"
    assert [request.url.path[-1] for request in seen] == list("abbc")
    assert all(0 < float(request.url.params["wait"]) <= 60 for request in seen)


def test_a_wait_that_runs_out_names_the_job():
    client, _ = scripted(job("a", "running"))
    with pytest.raises(errors.WaitTimeout) as caught:
        client.solve(example(), timeout=0)
    assert caught.value.job_id == "a"


@pytest.mark.parametrize(("given", "sent"), [(None, "from-env"), ("given\n", "given")])
def test_the_key_is_sent_as_a_bearer_token(monkeypatch, given, sent):
    monkeypatch.setenv("UNDERLAY_API_KEY", "from-env")
    client, seen = scripted(job("a", "queued"), api_key=given)
    client.get_job("a")
    assert seen[0].headers["Authorization"] == f"Bearer {sent}"


def test_a_name_that_would_change_the_route_is_never_sent():
    client, seen = scripted()
    with pytest.raises(errors.InvalidRequest, match="other than '/'"):
        client.delete_network("a/allocation")
    assert seen == []


@pytest.mark.parametrize("key", ["schlüssel", "key "])
def test_an_idempotency_key_that_no_header_can_carry_is_refused_before_sending(key):
    transport = httpx.MockTransport(lambda _: pytest.fail("sent"))
    with Client(transport=transport) as client, pytest.raises(errors.InvalidRequest, match="ASCII"):
        client.submit(b"{}", idempotency_key=key)
