"""Measurements from an array whose axes the user has named."""

import math

import numpy as np

from underlay.fault_messages import count, show, some, suggest
from underlay.importing.measurements import MeasuredGains, too_many
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import AXES, ImportOptions
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.units import Converter
from underlay.network.limits import DEFAULT_LIMITS


def measure_array(
    file: File, variables: dict[str, Variable], options: ImportOptions, notes: Notes
) -> MeasuredGains:
    """Ids are `bs0` and `ue0` onwards. With a `cell` axis, user k of each cell has pilot k.

    Several `user` axes are the points of a map, the last running fastest. Paths add up in power.
    """
    name, axes = options.variable or next(iter(variables)), options.axes or ()
    variable = find_variable(file, variables, name)
    assert variable.read is not None
    shape = _shape(file, name, variable.shape, options)
    kept_axes = [axis for axis in axes if axis != "drop"]
    kept_shape = [size for axis, size in zip(axes, shape, strict=True) if axis != "drop"]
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
    gain_db = converter.to_db(array.astype(float).ravel(), place).reshape(kept_shape)
    layout = " × ".join(f"{size:,} {axis}" for axis, size in zip(axes, shape, strict=True))
    which = f", drop {options.drop or 0} counted from 0" if "drop" in axes else ""
    notes.read.append(f"{file.name}: {show(name)} as {layout}{which}")
    converter.finish(notes)

    order = sorted(range(len(kept_axes)), key=lambda axis: AXES.index(kept_axes[axis]))
    sizes = {"bs": 1, "path": 1} | dict(zip(axes, shape, strict=True))
    paths_db = gain_db.transpose(order).reshape(sizes["bs"], -1, sizes["path"])
    receiver, transmitter = np.nonzero(~np.isnan(paths_db).all(axis=2))
    power = np.nansum(10 ** (paths_db[receiver, transmitter] / 10), axis=1)
    users = np.arange(paths_db.shape[1])
    serving, pilots = (
        np.divmod(users, len(users) // sizes["bs"]) if "cell" in axes else (None, None)
    )
    return MeasuredGains(
        [f"ue{user}" for user in users],
        [f"bs{cell}" for cell in range(sizes["bs"])],
        transmitter,
        receiver,
        10 * np.log10(power),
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


def _shape(
    file: File, name: str, shape: tuple[int, ...], options: ImportOptions
) -> tuple[int, ...]:
    """A length for each of the named axes."""
    axes, described = options.axes or (), f"{show(name)} has the shape {shape}"
    if file.format.startswith("mat"):  # MATLAB drops trailing axes of length 1
        shape += (1,) * (len(axes) - len(shape))
    if len(axes) != len(shape):
        raise refusal(
            f"--axes names {len(axes)} axes, but {described}: name each of them, in order."
        )
    sizes = {"bs": 1} | dict(zip(axes, shape, strict=True))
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
    return shape
