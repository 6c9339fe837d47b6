"""What every layer may use: argument checks, memory limits, compiling and stored state."""
