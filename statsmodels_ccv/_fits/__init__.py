"""A fitted model as the rest of the package sees it: estimates, columns and scores."""
