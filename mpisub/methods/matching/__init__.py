"""Distribution matching. `algorithm` has its steps, and `method` fits it to a job."""
