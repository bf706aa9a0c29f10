"""What every method stands on: windows, chunks, overlap-add, and the one batcher."""
