"""A live network under changes from many clients, and the replay that its versions must match."""

import random
from collections import Counter, deque

import orjson

from underlay.formats.reading import checked
from underlay.live.changes import EditedRequest, apply_change, with_pools
from underlay.live.on_air import OnAir
from underlay.pipeline.solving import solve_once, with_missing_pilots
from underlay.scenarios.drops import Setup, draw_network

MOST_GUESTS = 3
VERSIONS_KEPT = 64  # Far more than a report here lags by, so any can be replayed.
WARM_AGAINST_COLD_DB = 1e-3


class History:
    """Makes changes that are valid in any order, and records the order that the service chose."""

    def __init__(self, name, seed, objective):
        network = draw_network(Setup(), seed)
        self.path = f"/networks/{name}"
        self.request = {"network": network, "processing": "mr", "objective": objective}
        self._users = [user["id"] for user in network["cellular_users"]]
        self._guests = deque()  # Pairs that have joined, and that no client is removing yet.
        self._accepted, self._results = [], {}
        self._newest_solved = self._replayed_version = 0
        self._replayed = {0: None}

    def weight_change(self, number):
        chance = random.Random(number)
        user = {"id": chance.choice(self._users), "weight": chance.uniform(0.5, 2)}
        return {"update": {"cellular_users": [user]}}

    def change(self, number):
        """Reports, reports with a fresh gain, a pair joining or leaving, or a new weight."""
        chance = random.Random(number)
        kind = chance.choice(["measured", "measured with a gain", "guest", "weight"])
        if kind == "weight":
            return self.weight_change(number)
        if kind == "guest":
            if len(self._guests) >= MOST_GUESTS:
                return {"leave": {"d2d_pairs": [self._guests.popleft()]}}
            guest = f"guest{number}"
            gains = {"d2d_to_d2d": {guest: {guest: -80}}, "d2d_to_bs": {"cell0": {guest: -125}}}
            return {"join": {"d2d_pairs": [{"id": guest}]}, "gains": {"unit": "db"} | gains}
        users = chance.sample(self._users, 5)
        reports = [{"id": user, "sinr_db": chance.uniform(-3, 6)} for user in users]
        change = {"measured": {"version": self._newest_solved, "cellular_users": reports}}
        if kind == "measured with a gain":
            own = {"pair0": {"pair0": chance.uniform(-85, -70)}}
            change["gains"] = {"unit": "db", "d2d_to_d2d": own}
        return change

    def record(self, change, version, result):
        """Note an accepted change (None for the PUT), and its result unless it was superseded."""
        self._accepted.append((version, change))
        if result:
            self._results[version] = result
            self._newest_solved = max(self._newest_solved, version)
        for pair in (change or {}).get("join", {}).get("d2d_pairs", ()):
            self._guests.append(pair["id"])

    def check(self, read):
        """Replay what was accepted since the last check, with the library alone. Counts faults.

        `read` gives the service's JSON at a path.
        """
        accepted, self._accepted = sorted(self._accepted, key=lambda each: each[0]), []
        stored = read(self.path)
        promised = Counter(version for version, _ in accepted)
        made = set(range(self._replayed_version + 1, stored["version"] + 1))
        faults = Counter(
            lost=sum(count - (version in made) for version, count in promised.items()),
            doubled=len(made - set(promised)),
        )
        if faults.total():
            return faults
        for version, change in accepted:
            request = self._replay(version, change)
            if result := self._results.get(version):
                faults["wrong"] += not _solves(result, request)
        replayed = orjson.loads(orjson.dumps(self._replayed[self._replayed_version].to_json()))
        allocation = read(f"{self.path}/allocation")
        newest = {"version": stored["version"], "result": self._results.get(stored["version"])}
        faults["wrong"] += (stored["request"] != replayed) + (allocation != newest)
        for old in [version for version in self._replayed if self._is_old(version)]:
            del self._replayed[old]
            self._results.pop(old, None)
        return faults

    def _is_old(self, version):
        return version < self._newest_solved - VERSIONS_KEPT

    def _replay(self, version, change):
        if change is None:
            changed = EditedRequest(with_pools(checked(self.request)), None)
        else:
            on_air = None
            if then := change.get("measured", {}).get("version"):
                on_air = OnAir.of(then, self._replayed[then], self._results[then])
            changed = apply_change(self._replayed[version - 1], change, on_air=on_air)
        self._replayed[version] = with_missing_pilots(changed).request
        self._replayed_version = version
        return self._replayed[version]


def _solves(result, request):
    cold = solve_once(request, lambda: False)
    gap_db = abs(result["summary"]["objective_db"] - cold.summary.objective_db)
    return result["d2d_pairs"]["id"] == cold.d2d_pairs.id and gap_db < WARM_AGAINST_COLD_DB
