"""What the families whose shock is one Markov chain share."""
