"""`tamperline scan`: a small agent for hosts that have no other.

`session` is one run of the command, and `run` one scan. They tie the parts together:

    policy, plan, config     what is watched, from the Domain's policy, the options, the file and the last scan
    survey                   where that is on this host; with `links`, `mounts` and `own_files`
    walk, large_files        the order in which it is looked at
    workers, observe         the looking, in processes that may hang without harm; with `reading`
    compare, overlaps        what counts as a change, and that it is told once
    bytecode, marshalled     which of Python's caches may change in silence
    packages/                leaving to the service what a package's change may explain
    lines/                   which lines of a text file have changed, without its secrets
    baseline, entry          what is stored; with `baseline_file`, and `first_format` for that of release 0.1.0
    tally, line              the digest of that, and the record of each scan
    snapshot                 the same as the service holds it, from which a baseline is rebuilt
    delivery                 getting reports to the service
    display, outcome         what the user sees
"""
