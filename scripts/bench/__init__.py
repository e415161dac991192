"""What `ma-env bench` measures, and how."""
