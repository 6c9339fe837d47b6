"""The forms that a round can take, behind the interface `Form`."""
