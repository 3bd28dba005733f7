"""What is sent to a release to make its fixture. Together they use every optional field.

A fixture keeps its own copy of what it was sent, so a later release may add to these.
"""

MATRICES = {
    "network": {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "north", "antennas": 100}, {"id": "süd", "antennas": 64}],
        "cellular_users": [
            {"id": "ue1", "cell": "north", "pilot": 0},
            {"id": "ue2", "cell": "north", "pilot": 1},
            {"id": "ue3", "cell": "süd", "pilot": 0},
            {"id": "ue4", "cell": "süd", "pilot": 1},
        ],
        "d2d_pairs": [{"id": "pair1", "pilot": 0}, {"id": "pair2", "pilot": 1}],
        "gains": {
            "unit": "db",
            "cu_to_bs": [[-103.5, -114.1, -122.0, -129.3], [-126.5, -118.8, -107.9, -99.4]],
            "d2d_to_bs": [[-113.3, None], [-124.7, -109.6]],
            "cu_to_d2d": [[-108.4, -104.8, -120.0, None], [-125.2, -117.5, -105.7, -112.3]],
            "d2d_to_d2d": [[-82.9, -121.4], [-118.6, -85.2]],
        },
    },
    "processing": "mr",
    "objective": "max_min",
}

# Integer ids, gains as maps, and a value other than the default wherever options combine.
EVERY_OPTION = {
    "network": {
        "coherence_samples": 150,
        "noise_dbm": -96,
        "max_power_dbm": 22,
        "min_power_dbm": -30,
        "min_se": 0.25,
        "cells": [{"id": 1, "antennas": 32, "noise_dbm": -99}, {"id": 2, "antennas": 48}],
        "cellular_users": [
            {"id": 11, "cell": 1, "pilot": "a", "max_power_dbm": 18, "min_power_dbm": -10},
            {"id": 12, "cell": 1, "pilot": "b", "data_power_dbm": 12.5, "weight": 0.5},
            {"id": 2**53 + 1, "cell": 2, "pilot": "a", "pilot_power_dbm": 17.5, "min_se": 1.0},
        ],
        "d2d_pairs": [
            {"id": 11, "pilot": 7, "max_power_dbm": 15, "min_power_dbm": -20, "weight": 2.0},
            {"id": "12", "data_power_dbm": 3.5, "pilot_power_dbm": 6.5, "noise_dbm": -91},
            {"id": -13, "pilot": 8, "min_se": 40.0},  # out of reach, so admission drops it
        ],
        "pilots": {"cellular": ["a", "b", "idle"], "d2d": [7, 8]},
        "gains": {
            "unit": "path_loss_db",
            "cu_to_bs": {
                "2": {str(2**53 + 1): 104.0, "11": 127.0},
                "1": {"11": 101.0, "12": 108.5, str(2**53 + 1): 125.0},
            },
            "d2d_to_bs": {"1": {"11": 118.0, "-13": 121.0}, "2": {"12": 116.0}},
            "cu_to_d2d": {"11": {"12": 112.0}, "-13": {"11": 115.0}},
            "d2d_to_d2d": {
                "11": {"11": 80.0, "12": 117.0},
                "12": {"12": 83.0},
                "-13": {"-13": 88.0, "11": 111.0},
            },
        },
    },
    "processing": "zf",
    "objective": "max_product",
    "optimize": "joint",
    "tolerance_db": 0.0005,
    "time_limit_s": 120.0,
    "assign_pilots": "d2d",
    "d2d_model": "exact",
    "admission": True,
    "power_step_db": 0.5,
}

# The options that do not combine with those above, on linear gains with blocks left out.
REFERENCE = {
    "network": {
        "coherence_samples": 100,
        "noise_dbm": 0,
        "max_power_dbm": 20,
        "cells": [{"id": "only", "antennas": 16}],
        "cellular_users": [
            {"id": "near", "cell": "only", "pilot": 0},
            {"id": "far", "cell": "only", "pilot": 1},
        ],
        "gains": {"unit": "linear", "cu_to_bs": [[2.5, 0.04]]},
    },
    "processing": "mr",
    "objective": "max_min",
    "optimize": "tied",
    "solver": "reference",
}

REQUESTS = {"matrices": MATRICES, "every_option": EVERY_OPTION, "reference": REFERENCE}

# Stored too, but no part of what the oldest released client must be able to send.
SCHEDULED = {
    "network": {
        "coherence_samples": 168,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "min_throughput_mbps": 0.5,
        "carrier": {"resource_blocks": 48, "subcarrier_khz": 30},
        "link_adaptation": {"efficiency": 0.75, "gap_db": 1.25, "max_se": 4.6},
        "cells": [
            {"id": "north", "antennas": 16, "layers": 1, "baseline": {"p0_dbm": -80, "alpha": 0.7}},
            {"id": "south", "antennas": 4},
        ],
        "cellular_users": [
            {"id": "ue1", "cell": "north", "share": 0.4, "resource_blocks": 24},
            {"id": "ue2", "cell": "north", "min_throughput_mbps": 2},
            {"id": "ue3", "cell": "south", "pilot": 0},
        ],
        "gains": {"unit": "db", "cu_to_bs": [[-98, -112, -121], [-119, -117, -103]]},
    },
    "processing": "mmse",
    "objective": "harmonic_mean",
    "optimize": "tied",
    "nr": {"resource_blocks": 48, "subcarrier_khz": 30, "per": "cell"},
    "baseline": {"p0_dbm": -84, "alpha": 0.8, "pairs": {"p0_dbm": -70, "alpha": 1}},
}

# Joint max-min, because only its warm start holds multipliers. One block is a map.
LIVE = MATRICES | {"optimize": "joint"}
LIVE["network"] = MATRICES["network"] | {
    "gains": MATRICES["network"]["gains"]
    | {"cu_to_d2d": {"pair1": {"ue1": -108.4, "ue2": -104.8}, "pair2": {"ue3": -105.7}}}
}

# Short, since a network is stored whole again once its edits outweigh it.
CHANGES = [
    {
        "leave": {"d2d_pairs": ["pair1"]},
        "join": {"d2d_pairs": [{"id": 3, "max_power_dbm": 20}]},
        "gains": {
            "unit": "path_loss_db",
            "d2d_to_d2d": {"3": {"3": 84.0}},
            "d2d_to_bs": {"north": {"3": 115.0}},
            "cu_to_d2d": {"3": {"ue1": 110.0}},
        },
    },
    {
        "update": {"cellular_users": [{"id": "ue4", "weight": 2.0, "min_se": None}]},
        "gains": {"unit": "db", "cu_to_bs": {"north": {"ue4": None}}},
    },
]

# The second is late, so reading it needs the stored allocation of version 1.
REPORTS = [
    {
        "measured": {
            "cellular_users": [{"id": "ue1", "sinr_db": 12.0}, {"id": "ue2", "se": 4.5}],
            "d2d_pairs": [{"id": "pair2", "sinr_db": -99.9}],  # makes it suspect
        }
    },
    {"measured": {"version": 1, "cellular_users": [{"id": "ue1", "sinr_db": 15.0}]}},
]
