"""The paper's experiments: their cases, what those need, and the report with its claims."""
