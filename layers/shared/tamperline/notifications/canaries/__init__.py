"""What becomes of the canary of `tamperline doctor`, once it is stored."""
