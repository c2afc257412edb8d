"""Reading, verifying and exporting chains."""
