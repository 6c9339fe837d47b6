"""Models of the reward. Each gives a mean and a variance for every candidate, and learns from weighted rounds."""
