"""Measurements from an array whose axes the user has named."""

import math

import numpy as np

from underlay.fault_messages import count, show, some, suggest
from underlay.importing.measurements import MeasuredGains, too_many
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.units import Converter
from underlay.network.limits import DEFAULT_LIMITS


def measure_array(
    file: File, variables: dict[str, Variable], options: ImportOptions, notes: Notes
) -> MeasuredGains:
    """Ids are `bs0` and `ue0` onwards. With a `cell` axis, user k of each cell has pilot k."""
    name, axes = options.variable or next(iter(variables)), options.axes or ()
    variable = find_variable(file, variables, name)
    assert variable.read is not None
    sizes = _axis_sizes(file, name, variable.shape, options)
    kept_axes = [axis for axis in axes if axis != "drop"]
    kept_shape = [sizes[axis] for axis in kept_axes]
    if math.prod(kept_shape) > DEFAULT_LIMITS.gain_entries:
        raise too_many("gains", DEFAULT_LIMITS.gain_entries)
    index = tuple(options.drop or 0 if axis == "drop" else slice(None) for axis in axes)
    with damage_reported(file.name, file.format):
        array = variable.read(index[: len(variable.shape)]).reshape(kept_shape)
    if array.dtype.kind == "c":
        raise refusal(
            f"{file.name}: {show(name)} is complex, so it holds channels and not gains: save the "
            "mean of abs(h)**2 over the fading, and give --unit linear."
        )

    def place(flat: int) -> str:
        at = zip(kept_axes, np.unravel_index(flat, kept_shape), strict=True)
        return f"{file.name}, {show(name)} at {', '.join(f'{a} {i}' for a, i in at)} (from 0)"

    converter = Converter(options)
    gain_db = converter.to_gain_db(array.astype(float).ravel(), place).reshape(kept_shape)
    layout = " × ".join(f"{size:,} {axis}" for axis, size in sizes.items())
    which = f", drop {options.drop or 0} counted from 0" if "drop" in sizes else ""
    notes.read.append(f"{file.name}: {show(name)} as {layout}{which}")
    converter.finish(notes)

    order = [kept_axes.index(axis) for axis in ("bs", "cell", "user") if axis in sizes]
    gain_db = gain_db.transpose(order).reshape(sizes["bs"], -1)
    receiver, transmitter = np.nonzero(~np.isnan(gain_db))
    users = np.arange(gain_db.shape[1])
    serving, pilots = np.divmod(users, sizes["user"]) if "cell" in sizes else (None, None)
    return MeasuredGains(
        [f"ue{user}" for user in users],
        [f"bs{cell}" for cell in range(sizes["bs"])],
        transmitter,
        receiver,
        gain_db[receiver, transmitter],
        serving,
        pilots,
    )


def find_variable(file: File, variables: dict[str, Variable], name: str) -> Variable:
    if name not in variables:
        raise refusal(
            f"--variable: {file.name} has no variable {show(name)}.{suggest(name, variables)} "
            f"It has {some(variables, 30)}."
        )
    variable = variables[name]
    if variable.read is None or 0 in variable.shape:
        what = "nothing" if 0 in variable.shape else f"{variable.type}, which are not read"
        raise refusal(f"{file.name}: {show(name)} holds {what}: save the gains as a numeric array.")
    return variable


def _axis_sizes(
    file: File, name: str, shape: tuple[int, ...], options: ImportOptions
) -> dict[str, int]:
    axes, described = options.axes or (), f"{show(name)} has the shape {shape}"
    if file.format.startswith("mat"):  # MATLAB drops trailing axes of length 1
        shape += (1,) * (len(axes) - len(shape))
    if len(axes) != len(shape):
        raise refusal(
            f"--axes names {len(axes)} axes, but {described}: name each of them, in order."
        )
    sizes = dict(zip(axes, shape, strict=True))
    if sizes.get("cell", sizes["bs"]) != sizes["bs"]:
        raise refusal(
            f"--axes: {described}, which makes {count(sizes['cell'], 'cell')} but "
            f"{count(sizes['bs'], 'base station')}: name the two axes of equal length cell and bs."
        )
    drops = sizes.get("drop", 1)
    if (options.drop is None and drops > 1) or not 0 <= (options.drop or 0) < drops:
        raise refusal(
            f"--drop: {show(name)} has {count(drops, 'drop')}: choose one, from 0 to {drops - 1}."
        )
    return sizes
