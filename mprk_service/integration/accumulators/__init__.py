"""What a loop measures while it steps, so that no trajectory has to be stored."""
