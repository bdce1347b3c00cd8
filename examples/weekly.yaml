# Three years of weekly sales, forecast for ordering. The data is simulated: `python simulate.py` writes it.
name: simulated-weekly
storage: out/weekly
data:
  sales: data/weekly_sales.parquet
  plan: data/weekly_plan.parquet
  lookups: [data/stores.csv, data/products.csv]
  keys: [store, product]
  time: week                       # weeks start on the weekday that this column has
  targets: [units]
  known: [price, leaflet]
  static: [store_type, category]
  price: price
frequency: 1w
horizon: 8
clusters: [category]
quantiles: [0.1, 0.5, 0.9, 0.95]   # stock up to q0.95 to run out in about one week of twenty
models: [lightgbm, mlp, ets]       # seasonal naive is always scored beside them
train:
  time_limit: 120
promotion:
  approval: manual                 # after the first, a model goes live only by `shelfcast promote VERSION`
checks:
  ignore: [stale_data]             # these sales end in 2025; keep the check for your own
