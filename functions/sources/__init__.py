"""A Domain's sources of signed packages. The only function that downloads."""
