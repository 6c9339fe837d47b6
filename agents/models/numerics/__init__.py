"""The numerical parts of the models. They know nothing of the engine."""
