"""Speed, as ratios within one run. docs/reference/performance.md has the method and the current figures."""

# Each is a module with `run(bench)`. This is the order of the manual's table.
NAMES = (
    "ingest",
    "burst",
    "relay",
    "upgrade",
    "patch_day",
    "triage",
    "isolation",
    "bulk",
    "fleet",
    "coverage",
    "records",
    "find",
    "audit",
    "jobs",
    "proof",
    "cold_start",
    "command",
    "scan",
    "watch",
)
