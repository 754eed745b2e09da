"""`scorecard`: runs against observations in every field, season and region. Each of those is a case."""
