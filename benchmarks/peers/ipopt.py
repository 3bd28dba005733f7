"""The IPOPT peer, through CasADi with exact derivatives. Its time includes building them."""

import casadi as ca
import numpy as np

from benchmarks.peers.model import FixedPilots, FreePilots, model_of
from underlay.solvers.problem import Powers, Problem


def solve(problem: Problem, seconds: float) -> Powers:
    model = model_of(problem)
    z = ca.MX.sym("z", model.size)
    costs = _data_costs(model, z) if isinstance(model, FixedPilots) else _joint_costs(model, z)
    start = np.full(model.size, -1.0)
    if problem.objective == "max_min":
        ceiling = ca.MX.sym("ceiling")
        program = {"x": ca.vertcat(z, ceiling), "f": ceiling, "g": costs - ceiling}
        point = {
            "x0": np.append(start, model.costs(start).max() + 1),
            "ubx": np.append(np.zeros(model.size), np.inf),
            "ubg": 0,
        }
    else:
        program, point = {"x": z, "f": ca.sum1(costs) / model.links}, {"x0": start, "ubx": 0}
    options = {
        "tol": problem.tolerance / model.links,
        "mu_strategy": "adaptive",
        "max_wall_time": seconds,
        "print_level": 0,
        "sb": "yes",
    }
    settings = {"ipopt": options, "print_time": False, **_derivatives(program)}
    solver = ca.nlpsol("peer", "ipopt", program, settings)
    answer = solver(**point)
    if not solver.stats()["success"]:
        raise RuntimeError(f"IPOPT stopped with {solver.stats()['return_status']}.")
    return model.powers(answer["x"].full()[: model.size, 0])


def _derivatives(program: dict[str, ca.MX]) -> dict[str, ca.Function]:
    """The Hessian and Jacobian, a column at a time.

    Both are dense, and CasADi's search for sparsity in them takes longer than the solve.
    """
    x, constraints = program["x"], program.get("g", ca.MX(0, 1))
    nothing, scale = ca.MX.sym("p", 0), ca.MX.sym("scale")
    prices = ca.MX.sym("prices", constraints.numel())
    directions = ca.MX(ca.DM(np.eye(x.numel())))
    gradient = ca.gradient(scale * program["f"] + ca.dot(prices, constraints), x)
    hessian = ca.triu(ca.jtimes(gradient, x, directions))
    functions = {"hess_lag": ca.Function("hess_lag", [x, nothing, scale, prices], [hessian])}
    if "g" in program:
        outputs = [constraints, ca.jtimes(constraints, x, directions)]
        functions["jac_g"] = ca.Function("jac_g", [x, nothing], outputs)
    return functions


def _data_costs(model: FixedPilots, z: ca.MX) -> ca.MX:
    return ca.log(ca.mtimes(ca.DM(model.coupling), ca.exp(z)) + model.noise) - z


def _joint_costs(model: FreePilots, z: ca.MX) -> ca.MX:
    """The same sums as `FreePilots`, as products of sparse matrices with the powers."""
    receivers, pilots = len(model.received), model.on_pilot.shape[1]
    data, pilot = z[: model.links], z[model.links :]
    row, link = np.nonzero(model.received)
    slot = (row * pilots + model.pilot[link]).tolist()
    own_slot = (model.receiver * pilots + model.pilot).tolist()

    def by_slot(matrix: np.ndarray, power: ca.MX) -> ca.MX:
        values = ca.DM(matrix[row, link])
        summing = ca.DM.triplet(slot, link.tolist(), values, receivers * pilots, model.links)
        return ca.mtimes(ca.sparsify(summing), power)

    both, product = model.received * model.energy, ca.exp(data + pilot)
    training = 1 + by_slot(model.energy, ca.exp(pilot))
    heard = 1 + ca.mtimes(ca.DM(model.received), ca.exp(data))
    cancelled = by_slot(both * model.cancelled, product) / training
    heard -= ca.sum1(ca.reshape(cancelled, pilots, receivers)).T
    contamination = by_slot(both, product)[own_slot] - both[model.own] * product
    disturbance = heard[model.receiver.tolist()] * training[own_slot]
    disturbance += model.coherent * contamination
    return ca.log(disturbance) - np.log(model.array_gain * both[model.own]) - data - pilot
