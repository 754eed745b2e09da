"""Do two fields differ, where, and in what (Li and Smerdon, 2012, with an overall test added)."""
