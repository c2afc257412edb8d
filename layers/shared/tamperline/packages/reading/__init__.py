"""Reading a package file into its manifest."""
