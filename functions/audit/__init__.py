"""Reading, verifying, signing and erasing from the audit chains; and the job that watches them."""
