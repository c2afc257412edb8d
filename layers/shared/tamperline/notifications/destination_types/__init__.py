"""One module for each type of destination. `registry` lists them."""
