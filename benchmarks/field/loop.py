"""A drop under the control of the real service, round by round."""

from dataclasses import replace

from examples.simulator.open_loop import OpenLoop
from examples.simulator.ran import Ran
from examples.simulator.receivers import delivered_se

NAME = "field"
TIED = {"optimize": "tied", "d2d_model": "exact"}
NOISY = {"gain_error_db": 2, "report_noise_db": 1}
CARRIER = {"resource_blocks": 51, "subcarrier_khz": 30}


class Loop:
    """Reports come from one set of fading samples, and every figure from the other."""

    def __init__(self, client, drop, receiver="zf", **errors):
        self.client, self.drop = client, drop
        self.ran = Ran(drop.reported, drop.frame, receiver, seed=drop.seed, **errors)

    def put(self, network=None, **options):
        """Round 0. `network` has fields to add to the request's network."""
        request = {
            "network": self.ran.network() | (network or {}),
            "processing": self.ran.processing,
        }
        self.request = request | TIED | options
        self._apply(self.client.put_network(NAME, self.request, wait=60))
        return self

    def measure(self):
        """The `measured` part of a change, for the allocation that is on the air."""
        reports = self.ran.reports(self.ran.delivered_se())
        return reports | {"version": self.version, "accuracy_db": self.ran.report_noise_db}

    def change(self, change):
        self._apply(self.client.change_network(NAME, change, wait=60))

    def run(self, rounds):
        for _ in range(rounds):
            self._apply(self.client.report_measurements(NAME, self.measure(), wait=60))
        return self

    def _apply(self, job):
        job = self.client.wait(job)
        assert job.result is not None, job
        self.result, self.version = job.result, job.network.version
        if self.result.nr:
            self.ran.configure(self.result, self.request["nr"])
        else:
            self.ran.set_powers(self.result)

    def _scored(self):
        return replace(self.drop.scored, gain=self.ran.channels.gain)

    def delivered(self, **how):
        """The SE of each link that is present. One that was dropped counts with 0."""
        ran = self.ran
        se = delivered_se(self._scored(), ran.frame, ran.sent, ran.processing, **how)
        return se[ran.present()]

    def predicted(self):
        return self.ran.by_link(self.result, "se", 0.0)[self.ran.present()]

    def open_loop(self):
        ran = self.ran
        return OpenLoop(self._scored(), ran.frame, ran.planned_pilot, ran.present(), ran.processing)
