"""Pictures of episodes. matplotlib loads with the first frame."""
