# A year of grocery till lines from 84.51°'s "The Complete Journey": `python complete_journey.py` exports them.
name: complete-journey
storage: out/complete_journey
data:
  sales: data/journey_lines.parquet
  lookups: [data/journey_products.parquet]
  kind: transactions               # lines are added up by day, over all stores
  keys: [product_id]
  time: sold_at
  targets: [quantity]
  static: [department, brand, product_category]
  text: name
frequency: 1d
horizon: 14
calendar:
  timezone: America/New_York       # the lines are stamped in UTC, and are counted by the local day
  country: US
  closed_dates: [2017-12-25]
clusters: [department]
models: auto
train:
  time_limit: 180
checks:
  ignore: [stale_data]             # the sales are from 2017
