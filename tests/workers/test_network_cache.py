import pytest

from testbed.jobs import paper, tiny
from underlay.formats.reading import checked
from workers.network_cache import CachedVersion, VersionCache


@pytest.mark.parametrize(("room", "kept"), [(3, "acd"), (2.5, "ad"), (0.1, "ad"), (0, "")])
def test_the_networks_least_lately_used_make_room_but_two_fit_any_cache_that_is_on(room, kept):
    held = CachedVersion.of("job", checked(paper()))
    recent = VersionCache(int(room * held.size))
    for name in "abcad":
        recent.keep(name, held)
    assert set(recent) == set(kept)


def test_a_network_that_shrinks_still_counts_for_the_memory_that_it_may_share():
    large, small = CachedVersion.of("1", checked(paper())), checked(tiny())
    assert large.then("2", small).size == large.size > CachedVersion.of("2", small).size
