# Reduced-to-clear sales, and a plan of price cuts. The data is simulated: `python simulate.py` writes it.
name: simulated-clearance
storage: out/markdown
data:
  sales: data/markdowns.csv
  kind: intervals                  # one row for each price displayed, with the units sold while it was
  keys: [store, product, expiry_date]
  time: start
  end: end                         # empty in the row still on display
  expires: expiry_date             # a series ends at closing time on this date
  targets: [full_price_units, reduced_units]  # forecast together, as a cut draws sales from the full-price shelf
  static: [store_type, product_group, brand, stock]
  text: name
  price: {full_price_units: full_price, reduced_units: price}
  stock: {reduced_units: stock}    # the units marked down; with a price, this turns the markdown plan on
frequency: 30m
horizon: 24                        # open half-hours
calendar: {timezone: Europe/London, opens: "07:00", closes: "22:00", country: GB-ENG}
clusters: [store_type, product_group]
models: [mlp, mrt]
train:
  time_limit: 180
pricing:                           # the rules that a plan must keep
  discounts: [0.2, 0.3, 0.4, 0.5, 0.6, 0.75]
  max_changes: 2                   # each cut is a trip to the shelf
  min_hours_between_changes: 3
  price_step: 0.05
  price_floor: 0.1
  waste_cost: 0.25                 # what a unit left at expiry costs, beyond its lost revenue
  current_policy: usual            # measure the gain against the typical ladder in the history
checks:
  ignore: [stale_data]             # these sales are not recent; keep the check for your own
