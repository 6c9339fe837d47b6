"""The round loop, the engines that run it, and the runner that stores what they return."""
