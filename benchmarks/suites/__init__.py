"""Each module has `run(bench)`, which measures something and reports tables and targets."""
