"""Split priors: which sites are held out together."""
