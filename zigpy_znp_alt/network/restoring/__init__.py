"""Putting a network on a radio, and taking it off. Forming one is a restore of new settings.

`restore` has all the steps in order, so start there. `validation` checks the settings, and
`old_items` reads what the radio has. `formation` has the firmware create its tables where they are
missing. `nv_changes` works out which NV items must change: `counters`, `link_keys` and `devices`
each add their part to `pending_writes`. `plan` describes those changes for a person, and
`transaction` writes them or puts the old ones back.
"""
