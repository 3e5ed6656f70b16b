"""Take the runs of a study that earlier results already hold."""
