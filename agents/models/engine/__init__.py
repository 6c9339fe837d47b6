"""The one engine behind the built-in models: a history, the average of some fits, and the schedule of refits."""
