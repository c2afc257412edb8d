"""HTTP API events in, responses and problems out."""
