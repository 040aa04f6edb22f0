# Shares alone, with no timing model and no forecast.
name: none
