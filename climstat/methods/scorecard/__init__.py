"""`scorecard`: runs against observations in every field, season and region."""
