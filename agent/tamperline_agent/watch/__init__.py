"""`tamperline watch`: a scan that stays, and looks at a path as soon as the kernel says that it was touched."""
