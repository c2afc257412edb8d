"""`tamperline scan`: a small agent for hosts that have no other.

`run` ties the parts together:

    plan, config, watch      what is watched, from the options, the file and the last scan
    survey, scope            where that is on this host; with `patterns`, `links`, `mounts` and `own_files`
    walk, large_files        the order in which it is looked at
    workers, observe         the looking, in processes that may hang without harm; with `reading`
    compare, overlaps        what counts as a change, and that it is told once
    packages/                leaving to the service what a package's change may explain
    baseline, entry          what is stored; `first_format` reads the baseline of release 0.1.0
    delivery                 getting reports to the service
    display, outcome         what the user sees
"""
