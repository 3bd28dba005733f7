from tests.support.jobs import paper
from underlay.schema.reading import as_request
from workers.versions import Held, Recent


def test_the_networks_least_lately_used_make_room_and_one_too_large_is_not_kept():
    held = Held("job", as_request(paper()))
    size = Recent.getsizeof(held)
    recent, cramped = Recent(2 * size), Recent(size - 1)
    for name in ("a", "b", "a", "c"):
        recent.keep(name, held)
        cramped.keep(name, held)
    assert (set(recent), set(cramped)) == ({"a", "c"}, set())
