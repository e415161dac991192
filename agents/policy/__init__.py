"""What runs when a policy acts: its view, features, network and files. None of it needs torch."""
