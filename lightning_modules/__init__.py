"""Model architectures on one base that trains. They know tensors and shapes only."""
