"""Running models: options, starting states, threads and progress."""
