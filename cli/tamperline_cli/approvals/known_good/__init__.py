"""Reading the digests of files that are known to be good, from manifests, packages and bills of materials."""
