"""Work over many fits: backtests, batches and causal impact."""
