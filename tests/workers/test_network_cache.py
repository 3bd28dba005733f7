from testbed.jobs import paper, tiny
from underlay.formats.reading import checked
from workers.network_cache import CachedVersion, VersionCache


def test_the_networks_least_lately_used_make_room_and_one_too_large_is_not_kept():
    held = CachedVersion.of("job", checked(paper()))
    recent, cramped = VersionCache(2 * held.size), VersionCache(held.size - 1)
    for name in ("a", "b", "a", "c"):
        recent.keep(name, held)
        cramped.keep(name, held)
    assert (set(recent), set(cramped)) == ({"a", "c"}, set())


def test_a_network_that_shrinks_still_counts_for_the_memory_that_it_may_share():
    large, small = CachedVersion.of("1", checked(paper())), checked(tiny())
    assert large.then("2", small).size == large.size > CachedVersion.of("2", small).size
