"""What a device pays for an export."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Costs:
    """For one stream.

    Attributes:
        constant_bytes: for C, the flash that code, weights and tables take on a Cortex-M4F. For
            ONNX, the weights and tables once the runtime has loaded the graph and unfolded them.
        state_bytes: what is kept from one step to the next.
        working_bytes: what a call needs beside that, with the stack for C. For ONNX it is the
            peak of the tensors that are alive at once, without the runtime's own memory.
        multiply_adds: in one call's matrix products and convolutions.
    """

    constant_bytes: int
    state_bytes: int
    working_bytes: int
    multiply_adds: int
