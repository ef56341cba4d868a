"""Tree-based compression. `algorithm` is the paper's Algorithm 1, and `method` fits it to a job."""
