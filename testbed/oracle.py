"""The objectives as the manual states them, optimised by SciPy's SLSQP on finite differences.

It reads a request's own fields and the SINRs that results report, and shares no formula, derivative
or limit with the solvers. For small networks only.
"""

import numpy as np
from scipy.optimize import minimize

from testbed.networks import links_of
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs

LOWEST_DBM = -80  # where a link has no minimum
UNIT_DB = 10  # of the variables, which SLSQP likes near 1


class Oracle:
    def __init__(self, request):
        self.request, network = request, request["network"]
        self.system = checked(request).system

        def field(name, default):
            values = [link.get(name, network.get(name, default)) for link in links_of(network)]
            return np.array(values, float)

        self.weight, self.min_se = field("weight", 1), field("min_se", 0)
        limits = np.array([field("min_power_dbm", LOWEST_DBM), field("max_power_dbm", np.nan)])
        pins = field("data_power_dbm", np.nan), field("pilot_power_dbm", np.nan)
        data, pilot = (np.where(np.isnan(pin), limits, pin) for pin in pins)
        self.fixed_pilot_dbm = pilot[1]
        self.low, self.high = np.hstack([data, pilot]) if request["optimize"] == "joint" else data

    def powers_dbm(self, variables):
        if self.request["optimize"] == "joint":
            return variables.reshape(2, -1)
        return variables, variables if self.request["optimize"] == "tied" else self.fixed_pilot_dbm

    def efficiencies(self, data_dbm, pilot_dbm):
        """The SEs that the objective counts, and those that are reported."""
        sinrs = both_sinrs(self.system, 10 ** (data_dbm / 10), 10 ** (pilot_dbm / 10))
        closed_form, reported = self.system.prelog * np.log2(1 + np.array(sinrs))
        return reported if self.request.get("d2d_model") == "exact" else closed_form, reported

    def objective_db(self, data_dbm, pilot_dbm):
        se, objective = self.efficiencies(data_dbm, pilot_dbm)[0], self.request["objective"]
        if objective == "proportional_fair":
            return np.average(10 * np.log10(se), weights=self.weight)
        if objective == "max_sum_se":
            return 10 * np.log10(self.weight @ se)
        assert objective == "min_power"
        return -10 * np.log10(np.sum(10 ** (data_dbm / 10)))

    def optimum_db(self, start_dbm=None):
        """The local optimum that is reached from full power, or from (data, pilot) powers."""
        start = self.high if start_dbm is None else np.concatenate(start_dbm)[: len(self.high)]
        floored = self.min_se > 0

        def margins(x):
            reported = self.efficiencies(*self.powers_dbm(UNIT_DB * x))[1]
            return np.log(reported[floored] / self.min_se[floored])

        found = minimize(
            lambda x: -self.objective_db(*self.powers_dbm(UNIT_DB * x)) / UNIT_DB,
            np.clip(start, self.low, self.high) / UNIT_DB,
            method="SLSQP",
            bounds=np.transpose([self.low, self.high]) / UNIT_DB,
            constraints=[{"type": "ineq", "fun": margins}] if floored.any() else [],
            options={"ftol": 1e-9, "maxiter": 1000},
        )
        assert found.success, found.message
        return -UNIT_DB * found.fun
