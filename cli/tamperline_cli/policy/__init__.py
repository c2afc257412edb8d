"""What a Domain's hosts must watch."""
