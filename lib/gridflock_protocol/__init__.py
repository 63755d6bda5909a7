"""What crosses a wire, and the arithmetic that both ends must agree on."""
