"""Selection by locality, for large k. `algorithm` has its steps, and `method` fits it to a job."""
