"""What a block is: parameters, ports, specs and batches."""
