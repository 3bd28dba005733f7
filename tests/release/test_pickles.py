"""Models that a release pickled still load, and work like new ones."""

import pickle

import underlay
from tests.release.recorded import (
    answers_of,
    assert_same_but_for_additions,
    assert_same_optimum,
    releases_with,
)

pytestmark = releases_with("pickles")


def load(release, name):
    return pickle.loads((release / "pickles" / f"{name}.pickle").read_bytes())


def assert_like_new(loaded, model, wire_form):
    new = model.model_validate(wire_form)
    assert type(loaded) is model
    assert loaded == new
    assert loaded.model_dump_json() == new.model_dump_json()
    assert pickle.loads(pickle.dumps(loaded)) == new


def test_a_pickled_request_solves_to_the_same_optimum(release):
    request, answers = load(release, "request"), answers_of(release)
    assert_like_new(request, underlay.SolveRequest, answers["requests"]["every_option"])
    result = underlay.solve(request).model_dump(mode="json")
    assert_same_optimum(result, answers["finished"]["every_option"]["result"])


def test_a_pickled_network_goes_into_a_new_request(release):
    network, request = load(release, "network"), answers_of(release)["live"]
    assert_like_new(network, underlay.Network, request["network"])
    solved = underlay.solve(request | {"network": network})
    assert solved.summary == underlay.solve(request).summary


def test_a_pickled_network_and_its_changes_go_through_the_client(release, service_url):
    answers = answers_of(release)
    with underlay.Client(service_url) as client:
        client.put_network("pickled", answers["live"] | {"network": load(release, "network")})
        for number, sent in enumerate(answers["changes"]):
            change = load(release, f"change-{number}")
            assert_like_new(change, underlay.Change, sent)
            client.change_network("pickled", change)
        request = client.get_network("pickled").request
        client.delete_network("pickled")
    assert_same_but_for_additions(request.model_dump(mode="json"), answers["network"]["request"])


def test_a_pickled_result_has_its_values(release):
    result, then = (
        load(release, "result"),
        answers_of(release)["finished"]["every_option"]["result"],
    )
    assert_like_new(result, underlay.Result, then)
    assert_same_but_for_additions(result.model_dump(mode="json"), then)


def test_a_pickled_job_has_its_values(release):
    job, then = load(release, "job"), answers_of(release)["network_job"]
    assert_like_new(job, underlay.Job, then)
    assert job.ended
    assert (job.id, job.network.version) == (then["id"], then["network"]["version"])
    assert_same_but_for_additions(job.result.model_dump(mode="json"), then["result"])
