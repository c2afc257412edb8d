"""A message in plain words, and as OCSF. The types of destination build their requests from these."""
