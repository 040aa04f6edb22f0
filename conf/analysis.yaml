# The options that train.yaml and score.yaml have in common: docs/reference.md.
category_rate: null
category_rate_days: 365
providers_per_trip: 1
pse_agg: null
pse_agg_kind: mean
share_of: visits
market_buyers: null
panel: null
panel_columns: null
panel_scale: null

groups: []
market_index: null
category_evidence: null
competitors: null
calendar: null
calendar_kinds: null
calendar_dates: null
index_kind: null
index_dates: null
fiscal_start: null

# A saved model keeps these. Left null, a fit takes the default, and scoring takes the fit's.
period: null
horizon: null
discount: null
backtests: null

progress: true
