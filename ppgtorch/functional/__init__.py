"""Stateless batched kernels. Time is the last axis; any leading axes are batch."""
