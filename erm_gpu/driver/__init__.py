"""The solve: options, the choice of engine, the loop over steps, progress and checkpoints."""
