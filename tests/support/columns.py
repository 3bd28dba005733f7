"""From the wire models that tests are written in to the columnar form, and back."""

from underlay.formats import stored_request
from underlay.formats.reading import as_request, checked
from underlay.schema.base import checked_form


def to_arrays(network):
    columns = checked_form(network)
    return columns.system, columns.terms


def pilot_labels(network):
    return checked_form(network).pilot_labels


def warnings_for(request):
    return list(checked(request).warnings)


def as_wire(columns):
    return as_request(columns.to_json())


def pack(request):
    return stored_request.pack(checked(request))


def unpack(stored):
    return as_wire(stored_request.unpack(stored))
