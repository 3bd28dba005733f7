"""Live networks: applying changes to them, and learning from their links' reports.

`changes.apply_change` is the way in. Joins, leaves and updates become an edit in `list_edits`,
which `apply_edits` carries out. Reports pass through these, and leave their mark in `link_state`:

    late_reports   which allocation were they taken under (an `OnAir`), if they do not say?
    reports        who sent, at what power and share, and with what SINR?
    feedback       how far is that from the model, and what does the link's offset become?
    credibility    can the link be believed? `offset_filter` then averages what it says.

`fresh_gains` and `silence` revise what was learned, when gains arrive and when reports stop.
"""
