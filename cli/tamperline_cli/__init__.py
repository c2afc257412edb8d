"""The operator's command, `tamperline`, in folders by subject."""
