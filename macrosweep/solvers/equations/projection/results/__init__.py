"""What a global solution gives: simulations, responses, slices of the policy and moments."""
