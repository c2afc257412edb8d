"""From a report of AIDE, the Advanced Intrusion Detection Environment, to violations."""
