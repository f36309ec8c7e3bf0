"""`--sensitivity`: how far the decision moves under other families and priors."""
