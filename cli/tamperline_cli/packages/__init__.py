"""What hosts have installed, and their upgrades."""
