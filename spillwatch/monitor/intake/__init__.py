"""From files, sources and Kafka into the store: all of a load, or none of it."""
