"""What `make deploy` runs: it checks the account, builds, shows the changes and their cost, and makes them."""
