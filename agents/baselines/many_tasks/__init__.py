"""Published algorithms whose agents share what they learn."""
