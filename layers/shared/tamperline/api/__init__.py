"""What the HTTP API takes and answers, in a module for each subject. A function imports only those that it serves.

`make generate` writes docs/openapi.yaml and the client's types from these models. The docstring of a model, and a
string below a field, become their descriptions there.
"""
