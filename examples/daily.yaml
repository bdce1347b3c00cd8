# Daily sales with prices and promotions. The data is simulated: `python simulate.py` writes it.
name: simulated-daily
storage: out/daily                 # paths are relative to this file
data:
  sales: data/daily_sales.csv      # one row for each store, product and day
  plan: data/daily_plan.csv        # the `known` columns for the next 14 days
  lookups: [data/stores.csv, data/products.csv]  # joined on the columns that they share with the sales
  keys: [store, product]           # what identifies a series
  time: date
  targets: [units]
  known: [price, leaflet]          # decided ahead
  observed: [temperature]          # known only afterwards
  static: [store_type, category]
  text: name
  price: price                     # forecast demand never rises with this column
frequency: 1d
horizon: 14
calendar: {country: GB-ENG}        # public holidays, which differ by region
clusters: [store_type, category]   # each combination gets a scaler, and a line in the report
totals: [[store], []]              # also publish each store's total, and the total of everything
models: auto                       # the families that suit the data and the time, and their ensemble
train:
  time_limit: 180                  # seconds for the whole run
checks:
  ignore: [stale_data]             # these sales end in 2025; keep the check for your own
