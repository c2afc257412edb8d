"""Leaving to the service what signed packages may explain.

`tracker` ties the parts together:

    dpkg, rpm, database      what the package managers say; read through `tree`
    waiting                  keeping out of a running package manager's way
    ownership                where each package's files are on this host
    holding                  which packages have changed, and which changed paths may be their doing
    listing                  the inventory and its file lists
    store                    what the baseline keeps of all this
    sending                  getting inventories to the service
"""
