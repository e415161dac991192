"""Long runs: parallel work, and the store from which it resumes."""
