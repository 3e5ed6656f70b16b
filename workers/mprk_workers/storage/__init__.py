"""What is kept on disk: checkpoints and the data folder."""
